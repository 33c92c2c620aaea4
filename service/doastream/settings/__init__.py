"""What can be set, and its checks."""
