"""The list of a site's sensors, and the files of their readings."""
