"""The series of a sensor: one value, with no datum, and any number of readings."""
