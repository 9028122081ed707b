"""Forecasts as distributions, on the host and in the data's units."""
