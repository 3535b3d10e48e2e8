"""The `arraycal antenna` commands."""
