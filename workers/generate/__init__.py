"""Where batches of instances come from: a cell's families, a user's family, or typed instances."""
