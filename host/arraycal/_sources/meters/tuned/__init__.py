"""Meters that arraycal tunes and sets the gain of: the tinySA, the NanoVNA and the RTL-SDR."""
