"""Where samples come from: connections, devices and replay."""
