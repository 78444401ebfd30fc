"""Prefect flows, the local server, the command line and the HTTP feed. Internal: use `deform`."""
