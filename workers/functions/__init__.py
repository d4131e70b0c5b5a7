"""Users' functions: loading them, calling them, and telling whether they have been edited."""
