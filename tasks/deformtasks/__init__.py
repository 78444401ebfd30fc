"""The config, the readers, the store and the units of work.

Only `deformtasks.api` is public. For the rest, use the `deform` command.
"""

__version__ = "0.5.0"
__all__ = ["__version__"]
