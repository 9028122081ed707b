"""Scores, tables, plots and the HTML report: results in the forms that people read."""
