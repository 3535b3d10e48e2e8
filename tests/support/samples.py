"""The folder of files that each release stored, which every later one must open."""

from pathlib import Path

SAMPLES = Path(__file__).parents[1] / "samples"
