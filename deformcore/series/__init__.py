"""Many epochs: each point's noise, verdict and velocity.

The model is in docs/series.md. Start at `Monitor.advance` in monitor.py, which calls
the stages in order. Inside this package offsets are in millimetres, and times in years.
"""
