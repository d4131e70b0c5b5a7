"""Questions about a user's own instances."""
