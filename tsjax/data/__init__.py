"""Series, panels, and the calendar. No JAX."""
