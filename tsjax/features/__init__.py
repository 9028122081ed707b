"""Inputs, holidays and recurring dates as the numbers that a model reads. No JAX."""
