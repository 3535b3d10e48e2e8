"""The `arraycal` command."""

from arraycal.cli._app import main

__all__ = ["main"]
