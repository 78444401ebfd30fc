"""Config, readers, the store and the units of work. Internal: use the `deform` command."""

__version__ = "0.1.0"
__all__ = ["__version__"]
