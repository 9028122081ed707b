"""The papers' benchmarks, and the small data sets that ship with tsjax."""
