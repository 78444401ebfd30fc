"""The config, the readers, the store and the units of work.

This package is internal. Use the `deform` command.
"""

__version__ = "0.5.0"
__all__ = ["__version__"]
