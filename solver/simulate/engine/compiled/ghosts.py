"""Filling the cells beyond the boundary, so that one stencil serves everywhere."""

from typing import Any

from solver.simulate.engine.compiled.access import RunState, side_at, slot_address
from solver.simulate.engine.compiled.jit import compiled, reals
from solver.simulate.engine.compiled.records import Ghosts

_WRAP, _WEIGHTED = Ghosts.WRAP.value, Ghosts.WEIGHTED.value


@compiled
def folded(index: int, cells: int, wraps: bool) -> int:
    """The cell that an index beyond the ends stands for."""
    if -cells <= index < 0:  # The usual case, without a slow division.
        return index + cells if wraps else -1 - index
    if wraps:
        return index % cells
    index %= 2 * cells
    return index if index < cells else 2 * cells - 1 - index


@compiled
def fill_x(run: RunState, source: int, slot: int, sides: int) -> None:
    """Both ends of this thread's rows."""
    count, corner = run.end_row - run.first_row, run.first_row * run.pitch + run.ghosts_x
    for high in range(2):
        edge = corner + high * (run.columns - 1)
        across = (1 - 2 * high, run.columns, run.ghosts_x)
        _fill(run, source, slot, side_at(sides, high), edge, across, run.pitch, count)


@compiled
def fill_y(run: RunState, source: int, slot: int, sides: int) -> None:
    """Only the first and the last thread read ghost rows, so each fills its own."""
    for high in range(2):
        if run.thread == high * (run.threads - 1):
            edge = (run.ghosts_y + high * (run.rows - 1)) * run.pitch
            across = ((1 - 2 * high) * run.pitch, run.rows, run.ghosts_y)
            _fill(run, source, slot, side_at(sides, 2 + high), edge, across, 1, run.pitch)


@compiled
def _fill(
    run: RunState,
    source: int,
    slot: int,
    side: Any,
    edge: int,
    across: tuple[int, int, int],
    along: int,
    count: int,
) -> None:
    """`edge` is the first of `count` boundary cells, which lie `along` apart."""
    inward, cells, ghosts = across
    values = reals(slot_address(run, source, slot))
    if side.kind != _WEIGHTED and count == 1:  # On a line, starting the loops below takes longest.
        for ghost in range(ghosts):
            inside = edge + folded(-1 - ghost, cells, side.kind == _WRAP) * inward
            values[edge - (ghost + 1) * inward] = values[inside]
        return
    for ghost in range(ghosts):
        outside = edge - (ghost + 1) * inward
        if side.kind != _WEIGHTED:
            inside = edge + folded(-1 - ghost, cells, side.kind == _WRAP) * inward
            for n in range(count):
                values[outside + n * along] = values[inside + n * along]
            continue
        weights = reals(side.weights + 8 * ghost * (side.width + 2))
        given = reals(slot_address(run, source, max(side.value_slot, 0)))
        for n in range(count):
            cell = edge + n * along
            # From differences, so that a uniform state that meets the condition stays exact.
            total = weights[side.width] * values[cell]
            if side.value_cells:
                # In a corner the variables' own ghosts are not there yet.
                column = min(max(n, run.ghosts_x), run.ghosts_x + run.columns - 1)
                nearest, shares = edge + column if along == 1 else cell, reals(side.value_weights)
                for depth in range(side.value_cells):
                    total += (
                        weights[side.width + 1] * shares[depth] * given[nearest + depth * inward]
                    )
            elif side.value_slot >= 0:
                total += weights[side.width + 1] * given[cell]
            for depth in range(1, side.width):
                total += weights[depth] * (values[cell + depth * inward] - values[cell])
            values[outside + n * along] = values[cell] + total
