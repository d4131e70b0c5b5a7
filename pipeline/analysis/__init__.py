"""From rows to aggregates that merge, and on to summaries."""
