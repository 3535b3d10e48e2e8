"""From a result to the states and trims that form a beam."""
