"""The frames of the KrakenSDR's firmware."""
