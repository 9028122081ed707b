"""Steps around a predictor. Each edits what it sees, and maps its forecast back. No JAX."""
