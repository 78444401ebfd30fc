"""Carlson's and TDS's RW5 format."""
