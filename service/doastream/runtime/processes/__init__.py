"""The worker process, and the supervisor that keeps it alive."""
