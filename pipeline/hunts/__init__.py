"""Runs searches for worst cases, and certifies them."""
