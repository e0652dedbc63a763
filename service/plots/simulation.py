"""Pictures of a simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from schemas.plot import PlotOptions
from service.plots.animation import animate
from service.plots.canvas import (
    COLOUR_MAP,
    COLOURS,
    GUIDE,
    Panel,
    heat_map,
    label,
    map_axes,
    new_figure,
    notice,
    plain,
    stacked,
    with_unit,
)
from service.plots.choice import choose_view, refuse_unused
from service.plots.run import IMAGE_POINTS, Run, thinned
from solver.heartbeat import heartbeat
from workers.store.reading import ResultFile

_PROFILES = 6
"""Enough to show the motion, and few enough to tell apart."""
_MOST_EVENTS = 100
"""More marks would hide the curves."""


def animate_simulation(result: ResultFile, options: PlotOptions) -> bytes:
    return animate(Run(result, options))


def draw_simulation(result: ResultFile, options: PlotOptions) -> Figure:
    run = Run(result, options)
    refuse_unused(run.options, "a simulation", "column", "scale")
    views = _PLANE_VIEWS if run.planar else _LINE_VIEWS
    subject = f"A simulation in {'two dimensions' if run.planar else 'one dimension'}"
    if run.geometry == "well-mixed":
        views, subject = {"totals": _totals}, "A well-mixed simulation"
    view = choose_view(run.options, ["overview", *views], subject)
    parts = _overview(run) if view == "overview" else [view]
    maps = len(run.main_fields) if parts[0] in ("space-time", "snapshot") else 1
    widths = [min(maps, 3), *[1] * (len(parts) - 1)]
    title = "simulation" if view == "overview" else view
    height = 3.8 if run.planar and sum(widths) > 1 else 4.6
    figure = new_figure(
        run.result.document, title, max(7, 4.3 * sum(widths)), height + 3 * (maps > 3)
    )
    panels = figure.subfigures(1, len(parts), width_ratios=widths, squeeze=False)[0]
    for panel, part in zip(panels, parts, strict=True):
        heartbeat()
        views[part](panel, run)
    return figure


def _overview(run: Run) -> list[str]:
    front = ["front"] if run.summary["front"] else []
    if run.geometry == "well-mixed":
        return ["totals"]
    if not run.planar:
        return ["space-time", "profiles", *front]
    times = _arrival_times(run)
    invaded = np.isfinite(times).any() and np.nanmax(times) > np.nanmin(times)
    return ["snapshot", "arrival" if invaded else "totals", *front]


def _arrival_times(run: Run) -> Any:
    stored = run.result.maps.get("arrival_time")
    return np.array(np.nan) if stored is None else stored[run.cells]


def _space_time(panel: Panel, run: Run) -> None:
    rows = range(len(run.times))[thinned(len(run.times), IMAGE_POINTS)]
    half = (run.times[rows[-1]] - run.times[0]) / max(len(rows) - 1, 1) / 2
    extent = [*run.extent[:2], run.times[0] - half, run.times[rows[-1]] + half]
    for axes, name in zip(map_axes(panel, len(run.main_fields)), run.main_fields, strict=True):
        heartbeat()
        heat_map(axes, run.snapshot(name, slice(None, None, rows.step)), extent, name)
        axes.set_ylim(run.times[0], run.times[rows[-1]])
        label(axes, run.axis("x"), run.axis("t"))


def _snapshot(panel: Panel, run: Run) -> None:
    frame = -1 if run.frame is None else run.frame
    for axes, name in zip(map_axes(panel, len(run.main_fields)), run.main_fields, strict=True):
        heat_map(axes, run.snapshot(name, frame), run.extent, name, run.aspect)
        axes.set_title(run.moment(frame))
        label(axes, run.axis("x"), run.axis("y"))


def _profiles(panel: Panel, run: Run) -> None:
    spread = np.unique(np.linspace(0, len(run.times) - 1, _PROFILES).round().astype(int))
    frames = spread if run.frame is None else [run.frame]
    # The map's last tenth is too pale for a line on white.
    shades = ListedColormap(COLOUR_MAP(np.linspace(0, 0.88, 128)))
    clock = ScalarMappable(Normalize(run.times[0], run.times[-1]), shades)
    rows = stacked(panel, run.all_fields, run.axis("x"))
    for name, axes in rows.items():
        for frame in frames:
            colour = clock.to_rgba(run.times[frame]) if run.frame is None else COLOURS[0]
            axes.plot(run.x, run.snapshot(name, frame), color=colour, linewidth=1.2)
    if run.frame is None:
        panel.colorbar(clock, ax=list(rows.values()), aspect=35).ax.set_title(
            plain(run.axis("t"), 14)
        )
    else:
        next(iter(rows.values())).set_title(run.moment(run.frame))


def _front(panel: Panel, run: Run) -> None:
    if (front := run.summary["front"]) is None:
        return notice(panel, "No front was found in this run.")
    axes, times, places = panel.subplots(), np.array(front["t"]), front["position"]
    measured = "accelerating: mean" if front.get("accelerates") else "measured:"
    axes.plot(times, places, label=f"{measured} speed {front['speed']:.5g}")
    if front["c_min"] is not None:
        velocity = front["c_min"] * (1 if front["direction"] in ("right", "up") else -1)
        line = places[-1] + velocity * (times - times[-1])
        axes.plot(times, line, "--", label=f"slope c_min = {front['c_min']:.5g}")
    axis = "y" if front["direction"] in ("up", "down") else "x"
    label(
        axes,
        run.axis("t"),
        f"{run.axis(axis)} where {plain(front['variable'], 14)} = {front['level']:.3g}",
    )
    axes.legend()


def _arrival(panel: Panel, run: Run) -> None:
    times = _arrival_times(run)
    if not np.isfinite(times).any():
        return notice(panel, "The infection arrived nowhere in this run.")
    axes = panel.subplots()
    if not run.planar:
        axes.plot(run.x, times)
        return label(axes, run.axis("x"), with_unit("arrival time", run.result.document, "t"))
    heat_map(axes, times, run.extent, run.axis("t"), run.aspect)
    axes.set_title("arrival time")
    if np.nanmax(times) > np.nanmin(times) and min(times.shape) > 1:
        y = run.result.coordinates["y"][run.cells[0]]
        axes.contour(run.x, y, times, 7, colors="white", linewidths=0.6)
    label(axes, run.axis("x"), run.axis("y"))


def _probes(panel: Panel, run: Run) -> None:
    if not (probes := run.result.document["probes"][: len(COLOURS)]):
        return notice(panel, 'This run has no probes. Add "probes": [{"x": ...}] to the request.')
    for name, axes in (rows := stacked(panel, run.all_fields, run.axis("t"))).items():
        for probe in probes:
            place = f"x = {probe['x']:g}" + ("" if probe["y"] is None else f", y = {probe['y']:g}")
            axes.plot(run.times, probe["values"][name], label=place)
    panel.legend(handles=list(next(iter(rows.values())).lines), loc="outside lower center", ncols=4)


def _totals(panel: Panel, run: Run) -> None:
    for name, axes in stacked(panel, run.all_fields, run.axis("t")).items():
        axes.axhline(0, **GUIDE)
        axes.plot(run.times, run.result.document["totals"][name])
        _mark_events(axes, run)
        if run.geometry != "well-mixed":
            axes.set_ylabel(f"total {plain(name, 10)}")


def _mark_events(axes: Axes, run: Run) -> None:
    events = run.result.document.get("events", [])
    if 0 < len(events) <= _MOST_EVENTS:
        colours = [COLOURS[1 + event["event"] % (len(COLOURS) - 1)] for event in events]
        across = axes.get_xaxis_transform()
        times = [event["t"] for event in events]
        axes.vlines(times, 0, 1, colours, ":", transform=across, linewidth=0.9, zorder=1)
        if axes is axes.figure.axes[0]:
            axes.set_title("dotted: events", loc="right", fontsize="small")


_View = Callable[[Panel, Run], None]
_SHARED: dict[str, _View] = {
    "front": _front,
    "arrival": _arrival,
    "probes": _probes,
    "totals": _totals,
}
_LINE_VIEWS = {"space-time": _space_time, "profiles": _profiles, **_SHARED}
_PLANE_VIEWS = {"snapshot": _snapshot, **_SHARED}
