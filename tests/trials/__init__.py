"""Simulated trials with a known truth. Tests run a few, and benchmarks run many."""
