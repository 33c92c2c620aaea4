"""What stations report: one message at a time, or saved in files."""
