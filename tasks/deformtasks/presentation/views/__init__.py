"""All that the dashboard and the paper report show, worked out from the tables.

Both only draw it. `payloads` has the shapes, and `catalogue` the names to ask for.
"""
