"""From an epoch's readings to its adjustment, with no store involved."""
