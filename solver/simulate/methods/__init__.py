"""Time steppers, each a table of stages for the one engine."""
