"""Contact kernels, as sums of one convolution along x and one along y.

Each unbroken stretch of open cells is mirrored at its ends, so contact never crosses a wall or
masked ground, and keeps its total.
"""

from typing import Any

from solver.simulate.engine.compiled.access import RunState, lines_at, term_at, wait_for_all
from solver.simulate.engine.compiled.ghosts import folded
from solver.simulate.engine.compiled.jit import call, compiled, integers, reals
from solver.simulate.interpolation import WIDTH


@compiled
def convolve(run: RunState, operand: int, target: int, terms: int, count: int) -> None:
    for index in range(count):
        term = term_at(terms, index)
        along_x, along_y = lines_at(run.lines, 0), lines_at(run.lines, 1)
        if run.rows == 1:
            _along(
                run, along_x, operand, target, term.x_weights, term.x_radius, term.ratio, index > 0
            )
        else:
            _along(
                run,
                along_x,
                operand,
                run.spare_array,
                term.x_weights,
                term.x_radius,
                0.0,
                index < 0,
            )
            _along(
                run, along_y, run.spare_array, target, term.y_weights, term.y_radius, 0.0, index > 0
            )


@compiled
def _along(
    run: RunState,
    lines: Any,
    source: int,
    target: int,
    weights: int,
    radius: int,
    ratio: float,
    adding: bool,
) -> None:
    values, results = reals(source), reals(target)
    blurred = run.line_buffer + 8 * run.line_room
    line, bounds = reals(run.line_buffer), integers(lines.bounds)
    first = lines.count * run.thread // run.threads
    for index in range(first, lines.count * (run.thread + 1) // run.threads):
        cells = integers(lines.cells + 8 * bounds[index])
        length = bounds[index + 1] - bounds[index]
        wraps = integers(lines.wraps)[index] != 0
        for n in range(length):
            line[radius + n] = values[cells[n]]
        _extend(line, radius, length, wraps)
        near = WIDTH if ratio else radius
        skipped = 8 * (radius - near)
        call(
            run.correlate,
            (blurred, run.line_buffer + skipped, weights + skipped, 2 * near + 1, length),
        )
        if ratio:
            _add_tails(
                reals(blurred), line, radius, length, reals(weights)[radius + near + 1], ratio
            )
        for n in range(length):
            results[cells[n]] = reals(blurred)[n] + (results[cells[n]] if adding else 0.0)
    wait_for_all(run)


@compiled
def _add_tails(sums: Any, line: Any, radius: int, length: int, first: float, ratio: float) -> None:
    """Each side's tail is `ratio` times that of the cell before, plus one more value."""
    behind = ahead = 0.0
    last = length + 2 * radius - 1
    for n in range(length + radius - WIDTH - 1):
        behind, ahead = ratio * behind + line[n], ratio * ahead + line[last - n]
        cell = n - radius + WIDTH + 1
        if cell >= 0:
            sums[cell] += first * behind
            sums[length - 1 - cell] += first * ahead


@compiled
def _extend(line: Any, radius: int, length: int, wraps: bool) -> None:
    for n in range(min(radius, length)):
        line[radius - 1 - n] = line[radius + (length - 1 - n if wraps else n)]
        line[radius + length + n] = line[radius + (n if wraps else length - 1 - n)]
    for n in range(length, radius):
        line[radius - 1 - n] = line[radius + folded(-1 - n, length, wraps)]
        line[radius + length + n] = line[radius + folded(length + n, length, wraps)]
