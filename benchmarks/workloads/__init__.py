"""Whole answers, from submitting to the end, beside the released commit."""
