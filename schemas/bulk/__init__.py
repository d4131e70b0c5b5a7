"""Instances in bulk. They are arrays of doubles, and are read and checked a chunk at a time."""
