"""The ``kuramoto`` command. Presentation only."""

from kuramoto_plugin.cli.app import main

__all__ = ["main"]
