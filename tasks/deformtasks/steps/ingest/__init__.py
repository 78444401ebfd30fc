"""The step that reads each file into Parquet."""
