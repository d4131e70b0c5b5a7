"""One search for a bad instance, and the simplifying of what it finds."""
