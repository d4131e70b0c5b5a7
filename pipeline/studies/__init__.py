"""Resolves, lays out and runs a study. The built-in studies lie here too."""
