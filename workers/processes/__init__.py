"""Threads and child processes, for calls that may crash or never return."""
