"""The running station: ingest, solving, and the processes that they run in."""
