"""One run: plan the steps, work through their jobs, and publish."""
