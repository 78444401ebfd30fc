"""The dashboard: the page that the service shows, and that `deform report` writes.

Its scripts are in `page/`. They draw the payloads of `views`, and compute nothing.
"""
