"""What a name stands for: the built-in strategies, users' own, and their effort."""
