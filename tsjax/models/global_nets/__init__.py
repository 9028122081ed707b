"""Networks that learn from all the series of a panel at once."""
