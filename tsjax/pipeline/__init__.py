"""From a request to a fitted model, and from that to a forecast."""
