"""The reports to sign, as HTML or as a PDF that needs no font of the system."""
