"""A board with firmware of its own, driven by the text commands that a file describes."""
