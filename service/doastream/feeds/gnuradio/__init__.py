"""The `gnuradio://` feed."""
