"""The wire protocol between a host and an arraycal controller."""
