"""What GNU Radio's ZeroMQ sinks send."""
