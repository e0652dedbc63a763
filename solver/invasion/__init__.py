"""Whether and how fast rare infection grows and spreads, under seasons and on landscapes."""
