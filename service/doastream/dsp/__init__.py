"""Samples in, covariances out."""
