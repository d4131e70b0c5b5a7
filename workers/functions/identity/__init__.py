"""What a user's function is: its code, its hash, and how it travels."""
