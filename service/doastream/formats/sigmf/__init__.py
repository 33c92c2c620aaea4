"""SigMF recordings, collections and archives. See docs/reference/files.md."""
