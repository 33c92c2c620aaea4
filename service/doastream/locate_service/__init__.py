"""`doastream locate`: stations' messages in, positions and a map out."""
