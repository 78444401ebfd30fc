"""The events of sensors. They follow the same rules as those of the points."""
