"""From what users type and save to schemas."""
