"""Drivers for real parts. Import the module for your chip; the others then cost no memory.

None of them has been tried on hardware. Once built, they do not allocate.
"""
