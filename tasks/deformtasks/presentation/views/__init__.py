"""The data of the dashboard and the PDF report, computed from the tables.

Those two only draw it. `payloads` declares its types, and `catalogue` builds the
site-wide views.
"""
