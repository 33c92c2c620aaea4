"""Import paths that programs were written against. The code is in `dsp` and `tracking`."""
