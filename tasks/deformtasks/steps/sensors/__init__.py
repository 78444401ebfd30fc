"""The step that follows the sensors, apart from the epochs and their series."""
