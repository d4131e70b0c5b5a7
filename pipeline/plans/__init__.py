"""What a study resolves to. A plan is made once, when a run is opened, and alone travels inward."""
