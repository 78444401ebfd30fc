"""`deform serve`: the schedule, and the HTTP feed."""
