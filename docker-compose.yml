# `docker compose up` runs the paper's scene. For a real feed, see docs/guide/deploy.md:
#   DOASTREAM_INPUT=tcp://HOST:5555 docker compose up service
# `docker compose --profile network up` adds a broker, three stations and a map; see docs/guide/network.md.
x-network: &network
  profiles: ["network"]
  init: true
  restart: unless-stopped

x-station: &station
  <<: *network
  build: .
  volumes:
    - ./examples/network:/network:ro
  environment:
    DOASTREAM_MQTT: mqtt://mosquitto
  depends_on: ["mosquitto"]

services:
  simulator:
    build: .
    command: ["doastream-sim", "--bind", "tcp://0.0.0.0:5555", "--scenario", "${DOASTREAM_SCENARIO:-paper}"]
    healthcheck:
      disable: true # The image's check is for the HTTP service.
    init: true
    restart: unless-stopped

  # No depends_on: the two start in either order, and with a real feed the simulator need not run.
  service:
    build: .
    command: ["doastream", "serve"]
    environment:
      DOASTREAM_INPUT: ${DOASTREAM_INPUT:-tcp://simulator:5555}
      DOASTREAM_HOST: 0.0.0.0
      DOASTREAM_PORT: "8000"
      DOASTREAM_TOKEN: ${DOASTREAM_TOKEN:-} # Without one, the service is read-only.
      DOASTREAM_STATE: ${DOASTREAM_STATE-/var/lib/doastream}
      DOASTREAM_ARRAY: ${DOASTREAM_ARRAY:-ula:10:0.5}
      # The service ignores a variable that is empty.
      DOASTREAM_WAVELENGTH: ${DOASTREAM_WAVELENGTH-1.0}
      DOASTREAM_FREQUENCY: ${DOASTREAM_FREQUENCY:-}
      DOASTREAM_WAVE_SPEED: ${DOASTREAM_WAVE_SPEED:-}
      DOASTREAM_WINDOW: ${DOASTREAM_WINDOW-4000}
      DOASTREAM_WINDOW_SECONDS: ${DOASTREAM_WINDOW_SECONDS:-}
      DOASTREAM_HEADING: ${DOASTREAM_HEADING:-}
      DOASTREAM_METHOD: ${DOASTREAM_METHOD:-}
      DOASTREAM_NOISE: ${DOASTREAM_NOISE:-}
      DOASTREAM_NOISE_REFERENCE: ${DOASTREAM_NOISE_REFERENCE:-}
      DOASTREAM_SOURCES: ${DOASTREAM_SOURCES:-}
      DOASTREAM_SECTOR: ${DOASTREAM_SECTOR:-}
      DOASTREAM_CHANNELS: ${DOASTREAM_CHANNELS:-}
      DOASTREAM_UPDATE_RATE: ${DOASTREAM_UPDATE_RATE:-}
      DOASTREAM_STALE_AFTER: ${DOASTREAM_STALE_AFTER:-}
      DOASTREAM_OFFSET: ${DOASTREAM_OFFSET:-}
      DOASTREAM_BANDWIDTH: ${DOASTREAM_BANDWIDTH:-}
      DOASTREAM_BAND: ${DOASTREAM_BAND:-}
      DOASTREAM_SQUELCH: ${DOASTREAM_SQUELCH:-}
      DOASTREAM_SWAP_IQ: ${DOASTREAM_SWAP_IQ:-}
      DOASTREAM_CALIBRATION: ${DOASTREAM_CALIBRATION:-}
      DOASTREAM_RESPONSE: ${DOASTREAM_RESPONSE:-}
      DOASTREAM_STATION: ${DOASTREAM_STATION:-}
      DOASTREAM_LATITUDE: ${DOASTREAM_LATITUDE:-}
      DOASTREAM_LONGITUDE: ${DOASTREAM_LONGITUDE:-}
      DOASTREAM_MQTT: ${DOASTREAM_MQTT:-}
      DOASTREAM_MQTT_PASSWORD: ${DOASTREAM_MQTT_PASSWORD:-}
      DOASTREAM_ALLOW_HOST: ${DOASTREAM_ALLOW_HOST:-}
      DOASTREAM_ALLOW_ORIGIN: ${DOASTREAM_ALLOW_ORIGIN:-}
      DOASTREAM_MAX_CLIENTS: ${DOASTREAM_MAX_CLIENTS:-}
      DOASTREAM_LOG_FORMAT: ${DOASTREAM_LOG_FORMAT:-}
      DOASTREAM_LISTEN: ${DOASTREAM_LISTEN:-} # Needs the token.
      DOASTREAM_MAX_LISTENERS: ${DOASTREAM_MAX_LISTENERS:-}
      DOASTREAM_MQTT_CA: ${DOASTREAM_MQTT_CA:-}
      DOASTREAM_MQTT_CERT: ${DOASTREAM_MQTT_CERT:-}
      DOASTREAM_MQTT_KEY: ${DOASTREAM_MQTT_KEY:-}
      DOASTREAM_LAM1: ${DOASTREAM_LAM1:-}
      DOASTREAM_LAM2: ${DOASTREAM_LAM2:-}
      DOASTREAM_GAMMA: ${DOASTREAM_GAMMA:-}
      DOASTREAM_LAM_D: ${DOASTREAM_LAM_D:-}
      DOASTREAM_ALPHA: ${DOASTREAM_ALPHA:-}
      DOASTREAM_BETA: ${DOASTREAM_BETA:-}
      DOASTREAM_COARSE_STEP: ${DOASTREAM_COARSE_STEP:-}
      DOASTREAM_FINE_STEP: ${DOASTREAM_FINE_STEP:-}
      DOASTREAM_FINE_SPAN: ${DOASTREAM_FINE_SPAN:-}
      DOASTREAM_TIME_BUDGET: ${DOASTREAM_TIME_BUDGET:-}
      DOASTREAM_WORK_LIMIT: ${DOASTREAM_WORK_LIMIT:-}
      DOASTREAM_BODY: ${DOASTREAM_BODY:-}
      DOASTREAM_LEARN_ARRAY: ${DOASTREAM_LEARN_ARRAY:-}
      DOASTREAM_TOLERANCE: ${DOASTREAM_TOLERANCE:-}
      DOASTREAM_LOOP: ${DOASTREAM_LOOP:-}
      DOASTREAM_START: ${DOASTREAM_START:-}
      DOASTREAM_DURATION: ${DOASTREAM_DURATION:-}
      DOASTREAM_TUNE: ${DOASTREAM_TUNE:-}
      DOASTREAM_GAIN: ${DOASTREAM_GAIN:-}
      DOASTREAM_REMOVE_DC: ${DOASTREAM_REMOVE_DC:-}
      DOASTREAM_REMOVE_IMPULSES: ${DOASTREAM_REMOVE_IMPULSES:-}
      DOASTREAM_SIGNALS: ${DOASTREAM_SIGNALS:-}
      DOASTREAM_MAX_SIGNALS: ${DOASTREAM_MAX_SIGNALS:-}
      DOASTREAM_HEADING_STD: ${DOASTREAM_HEADING_STD:-}
      DOASTREAM_DECLINATION: ${DOASTREAM_DECLINATION:-}
      DOASTREAM_GPS: ${DOASTREAM_GPS:-}
      DOASTREAM_GPS_OFFSET: ${DOASTREAM_GPS_OFFSET:-}
      DOASTREAM_GPS_MIN_SPEED: ${DOASTREAM_GPS_MIN_SPEED:-}
      DOASTREAM_GPS_LAG: ${DOASTREAM_GPS_LAG:-}
      DOASTREAM_LOCATE: ${DOASTREAM_LOCATE:-}
      DOASTREAM_HISTORY: ${DOASTREAM_HISTORY:-}
      DOASTREAM_TILES: ${DOASTREAM_TILES:-}
      DOASTREAM_TILES_ATTRIBUTION: ${DOASTREAM_TILES_ATTRIBUTION:-}
      DOASTREAM_TILES_MAX_ZOOM: ${DOASTREAM_TILES_MAX_ZOOM:-}
      DOASTREAM_GRID_STEP: ${DOASTREAM_GRID_STEP:-}
      DOASTREAM_LAM: ${DOASTREAM_LAM:-}
      DOASTREAM_SOLVER: ${DOASTREAM_SOLVER:-}
      DOASTREAM_TRACK_HOLD: ${DOASTREAM_TRACK_HOLD:-}
    volumes:
      - state:/var/lib/doastream
    ports:
      - "127.0.0.1:${DOASTREAM_PORT:-8000}:8000"
    extra_hosts:
      - "host.docker.internal:host-gateway"
    init: true
    restart: unless-stopped

  mosquitto:
    <<: *network
    image: eclipse-mosquitto:2
    volumes:
      - ./examples/network/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro

  north:
    <<: *station
    command: ["doastream", "demo", "--config", "/network/north.toml", "--scenario", "/network/north-scene.toml"]
    ports:
      - "127.0.0.1:8011:8000"

  south:
    <<: *station
    command: ["doastream", "demo", "--config", "/network/south.toml", "--scenario", "/network/south-scene.toml"]
    ports:
      - "127.0.0.1:8012:8000"

  east:
    <<: *station
    command: ["doastream", "demo", "--config", "/network/east.toml", "--scenario", "/network/east-scene.toml"]
    ports:
      - "127.0.0.1:8013:8000"

  locate:
    <<: *network
    build: .
    command: ["doastream", "locate", "--mqtt", "mqtt://mosquitto", "--host", "0.0.0.0", "--port", "8010"]
    environment:
      DOASTREAM_PORT: "8010" # For the image's health check.
      DOASTREAM_STATE: ${DOASTREAM_STATE-/var/lib/doastream}
      DOASTREAM_TOKEN: ${DOASTREAM_TOKEN:-}
      DOASTREAM_ALLOW_ORIGIN: ${DOASTREAM_ALLOW_ORIGIN:-}
      DOASTREAM_ALLOW_HOST: ${DOASTREAM_ALLOW_HOST:-}
      DOASTREAM_MAX_CLIENTS: ${DOASTREAM_MAX_CLIENTS:-}
      DOASTREAM_LOG_FORMAT: ${DOASTREAM_LOG_FORMAT:-}
      DOASTREAM_HEADING_STD: ${DOASTREAM_HEADING_STD:-}
      DOASTREAM_DECLINATION: ${DOASTREAM_LOCATE_DECLINATION:-} # Not the station's, whose bearings are true.
      DOASTREAM_MAX_AGE: ${DOASTREAM_MAX_AGE:-}
      DOASTREAM_HISTORY: ${DOASTREAM_HISTORY:-}
      DOASTREAM_MAX_RANGE: ${DOASTREAM_MAX_RANGE:-}
      DOASTREAM_MAX_STATIONS: ${DOASTREAM_MAX_STATIONS:-}
      DOASTREAM_FIX_RATE: ${DOASTREAM_FIX_RATE:-}
      DOASTREAM_IGNORE_CLOCKS: ${DOASTREAM_IGNORE_CLOCKS:-}
      DOASTREAM_TILES: ${DOASTREAM_TILES:-}
      DOASTREAM_TILES_ATTRIBUTION: ${DOASTREAM_TILES_ATTRIBUTION:-}
      DOASTREAM_TILES_MAX_ZOOM: ${DOASTREAM_TILES_MAX_ZOOM:-}
    volumes:
      - locate-state:/var/lib/doastream
    ports:
      - "127.0.0.1:8010:8010"
    depends_on: ["north", "south", "east"]

volumes:
  state:
  locate-state:
