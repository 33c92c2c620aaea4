"""Choosing among the models."""
