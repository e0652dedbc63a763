"""Travelling waves, solved for in the frame that moves with them."""
