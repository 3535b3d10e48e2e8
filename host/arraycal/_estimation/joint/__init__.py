"""Any other rows of states, solved for all elements at once."""
