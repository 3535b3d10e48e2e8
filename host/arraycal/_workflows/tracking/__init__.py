"""The steps of `track`."""
