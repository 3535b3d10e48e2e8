"""A whole calibration: taking the readings that it needs, and drawing the result from them."""
