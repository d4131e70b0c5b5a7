"""What is gathered from rows. Tallies hold whole numbers and extremes, so they merge exactly."""
