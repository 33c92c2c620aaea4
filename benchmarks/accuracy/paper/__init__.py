"""The experiments of the paper behind doastream, rerun. See docs/methods/accuracy.md."""
