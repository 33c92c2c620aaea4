"""Directions from a stack of covariances, one per frequency bin. See docs/methods/wideband.md."""

from doastream.estimation.wideband.estimator import WidebandEstimator

__all__ = ["WidebandEstimator"]
