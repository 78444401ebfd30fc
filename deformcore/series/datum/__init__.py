"""The datum of a series: the stable points, the fit to them, and the shared errors."""
