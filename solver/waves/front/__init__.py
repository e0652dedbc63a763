"""Fronts and pulses: waves on a line that invade the disease-free state."""
