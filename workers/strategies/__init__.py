"""What a name stands for: the declarations of the built-in strategies, and their guarantees."""
