"""Limits, alarm events, the site's state, and notifications."""
