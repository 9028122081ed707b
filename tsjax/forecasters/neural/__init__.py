"""A Flax module as a forecaster."""
