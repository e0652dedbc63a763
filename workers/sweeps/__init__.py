"""Any task over a grid of parameters: checked whole, run in batches, gathered into one result."""
