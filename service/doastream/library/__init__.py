"""`doastream.estimate`, `stream` and `locate`: what the commands do, for programs."""
