"""SigMF recordings, collections and archives. See docs/recordings.md."""
