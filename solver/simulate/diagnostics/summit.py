"""Where a field is highest."""

import numpy as np

from solver.arrays import Reals


def summit(values: Reals) -> tuple[int, int]:
    """The column and row in the middle of the highest ground, which may be a plateau."""
    highest = np.argwhere(values >= (1 - 1e-6) * np.nanmax(values))
    row, column = highest[((highest - highest.mean(axis=0)) ** 2).sum(axis=1).argmin()]
    return int(column), int(row)
