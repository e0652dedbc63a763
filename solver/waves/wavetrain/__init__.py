"""Periodic waves on a loop, their branches and their stability."""
