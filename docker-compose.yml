# `docker compose up` runs the paper's scene. For a real feed, see docs/guide/deploy.md:
#   DOASTREAM_INPUT=tcp://HOST:5555 docker compose up service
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
      DOASTREAM_ALLOW_HOST: ${DOASTREAM_ALLOW_HOST:-}
      DOASTREAM_ALLOW_ORIGIN: ${DOASTREAM_ALLOW_ORIGIN:-}
      DOASTREAM_MAX_CLIENTS: ${DOASTREAM_MAX_CLIENTS:-}
      DOASTREAM_LOG_FORMAT: ${DOASTREAM_LOG_FORMAT:-}
    ports:
      - "127.0.0.1:${DOASTREAM_PORT:-8000}:8000"
    extra_hosts:
      - "host.docker.internal:host-gateway"
    init: true
    restart: unless-stopped
