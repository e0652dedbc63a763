"""Meeting the tolerance: runs on several grids, and the error that their differences show."""
