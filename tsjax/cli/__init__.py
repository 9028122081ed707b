"""Arguments in, library calls, terminal out. JAX and pandas are imported only inside functions."""
