"""The equation language and the catalogue written in it."""
