"""Calibrate and diagnose phased arrays from power readings alone."""
