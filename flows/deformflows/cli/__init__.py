"""The `deform` command."""

from .launch import entry, main

__all__ = ["entry", "main"]
