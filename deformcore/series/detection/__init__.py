"""The tests for movement, and the reports that they raise."""
