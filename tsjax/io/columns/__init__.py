"""What the other columns are: ids, values or inputs, and how their cells are written."""
