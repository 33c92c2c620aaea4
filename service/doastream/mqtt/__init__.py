"""Results to and from an MQTT broker. `broker` and `topics` load neither paho nor sockets."""
