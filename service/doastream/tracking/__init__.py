"""Sources over time in, tracks out."""
