"""Many epochs: each point's trend, velocity and verdict."""
