"""Quantities of several points, such as a closure or a tilt. Start at `following`.

Each kind is one module, with a line in `kinds`.
"""
