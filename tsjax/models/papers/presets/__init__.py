"""Training recipes: ours, which are named `fast`, and those that the papers published."""
