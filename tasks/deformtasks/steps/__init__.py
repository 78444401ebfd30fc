"""One module for each kind of job, with its plan beside its work."""
