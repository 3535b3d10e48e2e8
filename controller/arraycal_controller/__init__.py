"""The controller that runs on the array."""
