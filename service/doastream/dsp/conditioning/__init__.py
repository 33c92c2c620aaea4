"""What is done to a block of samples before it is summed."""
