"""Tables of points by dates, either way round.

`grid` finds the cells, `meaning` decides what their numbers are, and `reader` rewrites
them as rows of coordinates.
"""
