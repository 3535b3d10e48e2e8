"""The interpreters on which the real controller runs."""
