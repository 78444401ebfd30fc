"""`deform` from Python: files and DataFrames in, DataFrames and figures out."""

from .figures import plot
from .frames import read_table, to_frame
from .networks import read_network

__all__ = ["plot", "read_network", "read_table", "to_frame"]
