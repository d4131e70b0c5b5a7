"""Parquet files, and the tables that they hold."""
