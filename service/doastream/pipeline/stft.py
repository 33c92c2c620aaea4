"""Another name for `doastream.dsp.stft`."""

from doastream.dsp.stft import MAX_BINS, MAX_FRAME, BinSums, Stft

__all__ = ["MAX_BINS", "MAX_FRAME", "BinSums", "Stft"]
