"""The datum of a series: its points, the fit to them, and the errors of sights."""
