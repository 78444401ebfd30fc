"""The published tables: their columns, their Parquet files and their export."""
