"""Points for the fit to start from: one for each answer that the readings might have."""
