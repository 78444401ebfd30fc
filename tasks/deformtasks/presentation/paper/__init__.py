"""The report on paper: a PDF that needs no browser and no font of the system."""
