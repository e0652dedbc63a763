"""Pictures of an invasion: where infection gathers, and its course through the season."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from schemas.plot import PlotOptions
from service.plots.canvas import (
    GUIDE,
    Panel,
    heat_map,
    label,
    map_axes,
    new_figure,
    plain,
    stacked,
    with_unit,
)
from service.plots.choice import choose_fields, choose_view, refuse_unused
from service.plots.run import Run
from workers.store.reading import ResultFile

_FIGURES = {"growth_rate": "growth rate", "r0": "R0", "c_min": "c_min"}
_PEAK: dict[str, Any] = {"marker": "+", "color": "#d55e00", "markersize": 11, "clip_on": False}


def draw_invasion(result: ResultFile, options: PlotOptions) -> Figure:
    refuse_unused(options, "an invasion", "column", "scale")
    run, document = Run(result, options), result.document
    views = {"map": _map} if "x" in result.coordinates else {}
    views |= {"season": _season} if len(run.times) > 1 else {}
    view = choose_view(options, ["overview", *views], "This invasion")
    parts = list(views.values()) if view == "overview" else [views[view]]
    maps = len(_mapped(run)) if run.planar or (len(views) == 2 and run.frame is None) else 1
    widths = [min(maps, 3) if part is _map else 1 for part in parts] or [1]
    figures = (
        f"{words} {document[name]:.5g}"
        for name, words in _FIGURES.items()
        if document[name] is not None
    )
    figure = new_figure(
        document, ", ".join(figures), max(7, 4.8 * sum(widths)), 4.6 + 3 * (maps > 3)
    )
    panels = figure.subfigures(1, len(widths), width_ratios=widths, squeeze=False)[0]
    for panel, part in zip(panels, parts or [_growth], strict=True):
        part(panel, run)
    return figure


def _mapped(run: Run) -> list[str]:
    return choose_fields(run.options, run.result, [run.result.document["peak"]["variable"]])


def _values(run: Run, name: str, frames: int | slice) -> Any:
    return run.result.fields[name][(frames, *run.cells)]


def _map(panel: Panel, run: Run) -> None:
    document = run.result.document
    peak, x, y, t = document["peak"], *map(run.axis, "xyt")
    is_seasonal = len(run.times) > 1
    frame = int(abs(run.times - (peak["t"] or 0)).argmin()) if run.frame is None else run.frame
    if not run.planar and not (is_seasonal and run.frame is None):
        for name, axes in stacked(panel, run.all_fields, x).items():
            axes.axhline(0, **GUIDE)
            axes.plot(run.x, _values(run, name, frame))
            if peak["x"] is not None:
                axes.axvline(peak["x"], linestyle=":", **GUIDE)
        return
    names = _mapped(run)
    for axes, name in zip(map_axes(panel, len(names)), names, strict=True):
        if run.planar:
            heat_map(axes, _values(run, name, frame), run.extent, name, run.aspect)
            axes.set_title(run.moment(frame, 4) * is_seasonal)
        else:
            half = run.times[1] / 2
            extent = [*run.extent[:2], -half, run.times[-1] + half]
            heat_map(axes, _values(run, name, slice(None)), extent, name)
            axes.set_ylim(0, run.times[-1])
        place = peak["x"], peak["y" if run.planar else "t"]
        if name == peak["variable"] and None not in place:
            axes.plot(*place, **_PEAK)
        label(axes, x, y if run.planar else t)


def _season(panel: Panel, run: Run) -> None:
    document = run.result.document
    rows = stacked(panel, run.all_fields, with_unit("t", document))
    for name, axes in rows.items():
        axes.axhline(0, **GUIDE)
        axes.plot(run.times, document["totals"][name])
        if document["domain"]:
            axes.set_ylabel(f"total {plain(name, 10)}", rotation=90, ha="center", va="bottom")
    next(iter(rows.values())).set_title("the season, without the growth")


def _growth(panel: Panel, run: Run) -> None:
    """With no places and no seasons, there is only the rate to show."""
    document, axes = run.result.document, panel.subplots()
    rate = document["growth_rate"]
    times = np.linspace(0, 3 / max(abs(rate), document["errors"]["growth_rate"]), 100)
    for name in run.all_fields:
        axes.plot(times, document["totals"][name][0] * np.exp(rate * times), label=plain(name))
    label(axes, with_unit("t", document), "rare infection")
    axes.legend()
