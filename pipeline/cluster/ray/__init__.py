"""Starts or joins Ray, and runs tasks on it."""
