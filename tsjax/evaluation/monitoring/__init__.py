"""Forecasts beside the values that came since."""
