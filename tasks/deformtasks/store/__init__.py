"""The output folder: units of work, their records, the manifest and the lock."""
