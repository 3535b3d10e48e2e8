"""Single-antenna measurement and element design."""
