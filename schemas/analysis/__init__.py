"""The questions that are answered at once, from the linearisation alone."""
