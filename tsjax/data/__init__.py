"""From a file, a frame or a benchmark name to a `Series`. Nothing here imports JAX."""
