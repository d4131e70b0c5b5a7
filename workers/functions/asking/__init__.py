"""The ways to call a user's function, and the checks of its answers."""
