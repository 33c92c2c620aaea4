"""The KrakenSDR's servers."""
