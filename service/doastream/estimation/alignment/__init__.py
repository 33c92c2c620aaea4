"""What one known source says about the array's channels. See docs/guide/calibrate.md."""
