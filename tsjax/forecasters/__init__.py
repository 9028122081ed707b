"""The contract of a forecaster, and everything that meets it."""
