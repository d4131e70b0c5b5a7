"""How strategies and families are named."""
