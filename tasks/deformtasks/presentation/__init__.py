"""A publication as people see it: the summary, the diff, the feed and the report."""
