"""What a series remembers. Each part is written by its own methods alone."""
