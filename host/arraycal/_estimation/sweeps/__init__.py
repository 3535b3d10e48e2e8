"""Readings that move a few elements at a time and hold the rest: REV and its relatives."""
