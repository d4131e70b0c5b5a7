"""From a run's tallies to summaries, comparisons and what figures are drawn from."""
