"""Limits, the events that they and the verdicts raise, and their delivery."""
