"""The command ``wntr-voltage``; docs/command.md describes it."""

from .entry import main

__all__ = ["main"]
