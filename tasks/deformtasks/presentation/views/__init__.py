"""The data of the dashboard, the reports and the exports, computed from the tables.

`payloads` declares the dashboard's types, and `catalogue` builds the site-wide views.
"""
