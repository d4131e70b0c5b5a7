"""Reads a table with a row for each test: CSV, Markdown or a workbook."""
