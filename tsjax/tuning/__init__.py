"""The search for a model's lookback and settings."""
