"""Limits, the events that they and the verdicts raise, the site's state, messages."""
