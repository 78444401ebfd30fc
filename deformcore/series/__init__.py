"""Many epochs: each point's noise, verdict and velocity. Start at `monitor`.

Inside this package offsets are in millimetres, and times in years.
"""
