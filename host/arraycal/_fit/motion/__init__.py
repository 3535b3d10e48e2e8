"""Logs in which the source moves: its path checked against the readings, or found from them."""
