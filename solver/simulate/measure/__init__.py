"""What is read off a run: fronts, patterns, probes and totals."""
