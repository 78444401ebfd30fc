"""Points that move ever faster: the test for them, and their time of failure."""
