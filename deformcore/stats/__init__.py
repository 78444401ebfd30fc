"""Distributions, the tests of single points, detectability and ellipses."""
