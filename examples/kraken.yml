# A KrakenSDR, with nothing from the demo. See "With Docker Compose" in docs/guide/deploy.md.
#   KRAKEN_URL='kraken://192.0.2.10?tune=433.92MHz&gain=20' KRAKEN_ARRAY=kraken:0.21 \
#     docker compose -f examples/kraken.yml up --build
# The variables have names of their own, so that a .env written for the demo cannot reach this service.
services:
  kraken:
    build: ..
    command: ["doastream", "serve"]
    environment:
      DOASTREAM_INPUT: ${KRAKEN_URL:?give kraken://HOST?tune=433.92MHz&gain=20, or kraken2:// for V2}
      DOASTREAM_ARRAY: ${KRAKEN_ARRAY:?give kraken:RADIUS in metres}
      DOASTREAM_HOST: 0.0.0.0
      DOASTREAM_PORT: "8000"
      DOASTREAM_TOKEN: ${DOASTREAM_TOKEN:-} # Without one, the service is read-only.
      DOASTREAM_STATE: /var/lib/doastream
      # No wavelength and no window: the Kraken states its frequency, and each estimate takes whole frames.
      # Add any other setting here, such as DOASTREAM_HEADING or DOASTREAM_BANDWIDTH.
    volumes:
      - state:/var/lib/doastream
    ports:
      - "127.0.0.1:8000:8000"
    init: true
    restart: unless-stopped

volumes:
  state:
