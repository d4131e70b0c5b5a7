"""What goes by a clock: the forecast of a dry run, and the strategies' timings."""
