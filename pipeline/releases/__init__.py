"""Data releases: a finished run as a flat folder that anyone can read and check."""
