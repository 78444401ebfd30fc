"""One epoch: its equations, outliers and variance components."""
