"""What a service keeps across a restart, in one SQLite database."""
