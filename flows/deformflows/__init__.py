"""The Prefect flows, the local server, the command line and the HTTP feed.

This package is internal. Use the `deform` command.
"""
