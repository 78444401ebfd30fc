"""The steps of a run. Each plans its jobs, and has the function that does them."""
