"""Contact kernels that a model gives as formulas."""
