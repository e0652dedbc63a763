"""Simulation in one and two dimensions, to a stated tolerance."""
