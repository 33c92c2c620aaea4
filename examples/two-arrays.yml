# Two arrays, one container each. See "Several arrays" in docs/guide/deploy.md.
#   docker compose -f examples/two-arrays.yml up --build
x-container: &container
  build: ..
  init: true
  restart: unless-stopped

x-simulator: &simulator
  <<: *container
  healthcheck:
    disable: true # The image's check is for the HTTP service.

x-settings: &settings
  DOASTREAM_HOST: 0.0.0.0
  DOASTREAM_PORT: "8000"
  DOASTREAM_TOKEN: ${DOASTREAM_TOKEN:-} # Without one, both are read-only.
  DOASTREAM_LOG_FORMAT: json

services:
  north:
    <<: *container
    command: ["doastream", "serve"]
    environment:
      <<: *settings
      DOASTREAM_STATION: north
      DOASTREAM_INPUT: tcp://north-simulator:5555
      DOASTREAM_HEADING: "90"
      DOASTREAM_ARRAY: ula:10:0.5
      DOASTREAM_WAVELENGTH: "1.0"
      DOASTREAM_NOISE: band:1
      DOASTREAM_WINDOW: "4000"
    ports:
      - "127.0.0.1:8001:8000"

  south:
    <<: *container
    command: ["doastream", "serve"]
    environment:
      <<: *settings
      DOASTREAM_STATION: south
      DOASTREAM_INPUT: tcp://south-simulator:5555
      DOASTREAM_HEADING: "0"
      DOASTREAM_ARRAY: >-
        [[0, 0], [0.5, 0], [1, 0], [1.5, 0], [5.5, 0], [6, 0], [6.5, 0], [13.5, 0], [14, 0], [14.5, 0]]
      DOASTREAM_WAVELENGTH: "1.0"
      DOASTREAM_NOISE: blocks:4,3,3
      DOASTREAM_WINDOW: "4000"
    ports:
      - "127.0.0.1:8002:8000"

  north-simulator:
    <<: *simulator
    command: ["doastream-sim", "--bind", "tcp://0.0.0.0:5555", "--scenario", "paper"]

  south-simulator:
    <<: *simulator
    command: ["doastream-sim", "--bind", "tcp://0.0.0.0:5555", "--scenario", "subarrays"]
