"""Pictures, drawn with Matplotlib: `plot`, the PNG beside a report, and that of a search."""
