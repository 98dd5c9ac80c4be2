"""The ``bayesvol`` command. Its modules import NumPy and the rest only once a command runs."""

from bayesvol.cli.app import main

__all__ = ["main"]
