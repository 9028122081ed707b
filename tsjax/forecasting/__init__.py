"""Fitting a model to a series, and what the result is used for."""
