"""SigMF recordings, collections and archives. See docs/guide/recordings.md."""
