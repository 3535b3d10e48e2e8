"""Simulators that stand in for an array."""
