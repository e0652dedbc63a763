"""Numbers that are the same at all places: values of time series, and integrals."""

from solver.simulate.engine.compiled.access import RunState, series_at, wait_for_all
from solver.simulate.engine.compiled.jit import compiled, reals


@compiled
def look_up(address: int, t: float) -> float:
    series = series_at(address, 0)
    times, values = reals(series.times), reals(series.values)
    low, high = 0, series.count
    while high - low > 1:
        middle = (low + high) // 2
        if times[middle] <= t:
            low = middle
        else:
            high = middle
    found: float = values[low]
    if series.is_linear and high < series.count and t > times[low]:
        found += (values[high] - found) * (t - times[low]) / (times[high] - times[low])
    return found


@compiled
def integrate(run: RunState, operand: int, target: int, weights: int, rows: int) -> None:
    """Row by row, so that the sum is the same on any number of threads."""
    values, shares, sums = reals(operand), reals(weights), reals(run.row_sums)
    for row in range(run.start // run.pitch, run.stop // run.pitch):
        a = b = c = d = 0.0  # Four sums run side by side. A cell with no weight may hold anything.
        for cell in range(row * run.pitch, (row + 1) * run.pitch, 4):
            a += shares[cell] * values[cell] if shares[cell] else 0.0
            b += shares[cell + 1] * values[cell + 1] if shares[cell + 1] else 0.0
            c += shares[cell + 2] * values[cell + 2] if shares[cell + 2] else 0.0
            d += shares[cell + 3] * values[cell + 3] if shares[cell + 3] else 0.0
        sums[row] = (a + b) + (c + d)
    wait_for_all(run)
    total = 0.0
    for row in range(rows):
        total += sums[row]
    for cell in range(run.start, run.stop):
        reals(target)[cell] = total
    wait_for_all(run)
