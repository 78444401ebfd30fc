"""The step that adjusts each epoch."""
