"""One column of a sweep: curves, maps or a surface."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from schemas.kinds import TASKS
from schemas.plot import PlotOptions
from service.plots.canvas import COLOUR_MAP, COLOURS, label, map_axes, new_figure, notice, plain
from service.plots.choice import choose_view, refuse_unused
from service.plots.run import thinned
from solver.errors import InputError, suggest
from solver.heartbeat import heartbeat
from workers.store.reading import ResultFile
from workers.sweeps.table import number_at

_MAX_PANELS = 6
"""Two rows of three."""


@dataclass(frozen=True)
class _Table:
    """The column over the grid, with each parameter's values ascending."""

    column: str
    names: list[str]
    grids: list[Any]
    values: Any
    logarithmic: bool
    found: Any
    """A row for each place that `find` gave: its value of each of `names`, and of the column."""
    along: int | None
    """The axis that `find` refined, if it is one of the first two."""


def draw_sweep(result: ResultFile, options: PlotOptions) -> Figure:
    refuse_unused(options, "a sweep", "variable", "frame")
    table = _table(result, _column(result, options.column), options.scale == "log")
    views = ["curve"]
    if len(table.names) > 1:
        few = min(map(len, table.grids[:2])) <= len(COLOURS)
        views = ["curve", "map", "surface"] if few else ["map", "curve", "surface"]
    view = choose_view(options, views, "This sweep")
    layers = _layers(table)
    size = (
        (7, 4.6 + 0.8 * (view == "surface"))
        if len(layers) == 1
        else (12, 4 + 3.2 * (len(layers) > 3))
    )
    figure = new_figure(result.document, f"{result.document['task']} sweep", *size)
    if not np.isfinite(table.values).any():
        notice(figure, f"No point of this sweep has a value for {table.column} that can be drawn.")
        return figure
    for axes, (title, values, layer) in zip(
        map_axes(figure, len(layers), view == "surface"), layers, strict=True
    ):
        heartbeat()
        {"curve": _curves, "map": _map, "surface": _surface}[view](axes, layer, values)
        axes.set_title(plain(title))
    return figure


def _column(result: ResultFile, asked: str | None) -> str:
    if asked is None and (find := result.document.get("find")) and find["column"] in result.maps:
        return str(find["column"])
    if asked is None:
        usual = TASKS[result.document["task"]].sweep_columns
        columns = (name for start in usual for name in result.maps if name.startswith(start))
        filled = (name for name in columns if np.isfinite(result.maps[name][...]).any())
        return next(filled, usual[0])
    if asked not in result.maps:
        message = f"The sweep has no column of numbers {asked[:64]!r}.{suggest(asked, result.maps)}"
        raise InputError(message, "column")
    return asked


def _table(result: ResultFile, column: str, logarithmic: bool) -> _Table:
    """Parameters with a single value are left out, and the one with fewest of three comes last."""
    stored = result.maps.get(column, result.maps["failed"])
    axes = [np.unique(result.coordinates[name], return_index=True) for name in stored.dimensions]
    values = np.asarray(stored[...], float)[np.ix_(*(index for _, index in axes))]
    kept = [axis for axis, size in enumerate(values.shape) if size > 1] or [0]
    if len(kept) == 3:
        kept.append(kept.pop(int(np.argmin(values.shape))))
    values = np.moveaxis(values, kept, range(len(kept))).reshape([values.shape[a] for a in kept])
    if column not in result.maps:
        values = values * np.nan
    if logarithmic:
        values = np.where(values > 0, values, np.nan)
    names, grids = [stored.dimensions[a] for a in kept], [axes[a][0] for a in kept]
    found = [
        [*(one["parameters"][name] for name in names), number_at(one["result"], column)]
        if column != result.document["find"]["column"]
        else [*(one["parameters"][name] for name in names), one["value"]]
        for one in result.document.get("found", [])
    ]
    refined = (result.document.get("find") or {}).get("along")
    along = names.index(refined) if refined in names[:2] else None
    places = np.array(found, float).reshape(-1, len(names) + 1)
    return _Table(column, names, grids, values, logarithmic, places, along)


def _layers(table: _Table) -> list[tuple[str, Any, _Table]]:
    """The title and values of each panel, and the table with only that panel's places."""
    if len(table.names) < 3:
        return [("", table.values, table)]
    return [
        (
            f"{table.names[2]} = {table.grids[2][index]:g}",
            table.values[..., index],
            replace(table, found=table.found[table.found[:, 2] == table.grids[2][index]]),
        )
        for index in _spread(len(table.grids[2]), _MAX_PANELS)
    ]


def _spread(count: int, most: int) -> Any:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def _scale(grid: Any) -> str:
    """Logarithmic where that spaces the values more evenly."""
    if len(grid) < 3 or grid[0] <= 0 or grid[-1] < 30 * grid[0]:
        return "linear"
    uneven = [np.ptp(np.diff(v)) / np.ptp(v) for v in (np.log(grid), grid)]
    return "log" if uneven[0] < uneven[1] else "linear"


def _curves(axes: Any, table: _Table, values: Any) -> None:
    along = int(np.argmax(values.shape)) if table.along is None else table.along
    grid, lines = table.grids[along], np.moveaxis(values, along, 0).reshape(values.shape[along], -1)
    for index in _spread(lines.shape[1], len(COLOURS)):
        # A legend leaves out a label that starts with an underscore, as a name may.
        text = (
            f" {table.names[1 - along]} = {table.grids[1 - along][index]:.4g}"
            if values.ndim > 1
            else ""
        )
        axes.plot(grid, lines[:, index], ".-" if len(grid) < 70 else "-", label=plain(text))
    found = table.found
    if values.ndim > 1:  # Only those on the curves that are drawn.
        drawn = table.grids[1 - along][_spread(lines.shape[1], len(COLOURS))]
        found = found[np.isin(found[:, 1 - along], drawn)]
    _mark(axes, found[:, along], found[:, -1])
    if values.ndim > 1 or len(found):
        axes.legend()
    axes.set(xscale=_scale(grid), yscale="log" if table.logarithmic else "linear")
    label(axes, table.names[along], table.column)


def _mark(axes: Any, *places: Any) -> None:
    if len(places[0]):
        axes.plot(*places, "o", color="white", markeredgecolor="black", label="found", zorder=5)


def _edges(grid: Any) -> Any:
    logarithmic = _scale(grid) == "log"
    centres = np.log(grid) if logarithmic else grid
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if logarithmic else edges


def _map(axes: Any, table: _Table, values: Any) -> None:
    norm = (LogNorm if table.logarithmic else Normalize)(
        np.nanmin(table.values), np.nanmax(table.values)
    )
    x, y = table.grids[:2]
    mesh = axes.pcolormesh(
        _edges(x), _edges(y), values.T, cmap=COLOUR_MAP, norm=norm, rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=plain(table.column))
    _mark(axes, *table.found.T[:2])
    axes.set(xscale=_scale(x), yscale=_scale(y))
    label(axes, *table.names[:2])


def _surface(axes: Any, table: _Table, values: Any) -> None:
    steps = tuple(thinned(size, 60) for size in values.shape)
    columns = [
        *np.meshgrid(table.grids[0][steps[0]], table.grids[1][steps[1]], indexing="ij"),
        values[steps],
    ]
    logarithms = [*(_scale(grid) == "log" for grid in table.grids[:2]), table.logarithmic]
    names = [*table.names[:2], table.column]
    found = table.found.T[[0, 1, -1]]
    for index in np.flatnonzero(logarithms):
        found[index] = np.log10(np.where(found[index] > 0, found[index], np.nan))
        columns[index], names[index] = np.log10(columns[index]), f"log10 {names[index]}"
    if np.isfinite(columns[2]).any():
        axes.plot_surface(
            *columns, cmap=COLOUR_MAP, rstride=1, cstride=1, linewidth=0, antialiased=False
        )
    _mark(axes, *found)
    axes.view_init(elev=25, azim=-125)
    axes.set_box_aspect(None, zoom=0.92)
    label(axes, *names[:2])
    axes.set_zlabel(plain(names[2]), labelpad=8)
    axes.locator_params(nbins=5)
