"""An open array: opening it, taking its readings, and the only way to change its beam."""
