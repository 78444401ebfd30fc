"""Many epochs: each point's noise, verdict and velocity.

The model is in docs/series.md. Start at `monitor`, which has its stages in order.
Inside this package offsets are in millimetres, and times in years.
"""
