"""A stored result in each format that it is served in."""
