"""Instances as arrays: reading them from what users hold, checking them, and their normal form.

This stands in `schemas` because `Study(given=frame)` must read the frame to know its cells.
"""
