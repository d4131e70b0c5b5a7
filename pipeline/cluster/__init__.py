"""Runs tasks. No other folder imports Ray."""
