"""Models that come with their weights."""
