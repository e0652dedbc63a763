"""What every picture shares: figures, colours, labels, and writing them out."""

import io
import math
import textwrap
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

Panel = Figure | SubFigure

DPI = 100
"""Sizes in inches are then hundreds of pixels."""
COLOUR_MAP = matplotlib.colormaps["viridis"].with_extremes(bad="0.85")
# Okabe and Ito's colours, which stay apart under each kind of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}

DRAWING = threading.Lock()
"""Matplotlib's text layout is not safe in two threads at once."""

matplotlib.rcParams.update(
    {
        "axes.formatter.limits": (-3, 5),
        "axes.formatter.useoffset": False,
        "axes.prop_cycle": f"cycler(color={COLOURS})",
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlesize": "medium",
        "legend.fontsize": "small",
        "legend.frameon": False,
        "svg.hashsalt": "epiwave",
    }
)


def plain(text: str, limit: int = 40) -> str:
    """Text that came with a request. Between dollar signs matplotlib would read it as TeX."""
    shown = text if len(text) <= limit else text[: limit - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return shown.replace("$", r"\$")


def new_figure(
    document: Mapping[str, Any], subject: str, width: float = 7.0, height: float = 4.6
) -> Figure:
    figure = Figure(figsize=(width, height), dpi=DPI, layout="constrained")
    name = (document.get("model") or {}).get("name")
    figure.suptitle(plain(f"{name}: {subject}" if name else subject, int(11 * width)))
    return figure


def with_unit(name: str, document: Mapping[str, Any], of: str = "") -> str:
    """An axis's name, with the label that the request gave to x or t. `of` says which."""
    unit = (document.get("units") or {}).get(of or ("t" if name == "t" else "x"))
    return f"{name} ({unit})" if unit else name


def label(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(plain(x))
    axes.set_ylabel(plain(y), **_upright(y))


def _upright(name: str) -> dict[str, Any]:
    """On its side, an I looks like a dash."""
    return {"rotation": 0, "ha": "right", "va": "center"} if len(name) < 3 else {}


def stacked(panel: Panel, names: Sequence[str], x: str) -> dict[str, Axes]:
    """One row for each field, since their sizes can differ by orders of magnitude."""
    rows = panel.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for name, axes in zip(names, rows, strict=True):
        axes.set_ylabel(plain(name, 14), **_upright(name))
    rows[-1].set_xlabel(plain(x))
    return dict(zip(names, rows, strict=True))


def map_axes(panel: Panel, count: int, solid: bool = False) -> list[Any]:
    """Side by side, three to a row."""
    grid = panel.add_gridspec(math.ceil(count / 3), min(count, 3))
    return [panel.add_subplot(grid[i], projection="3d" if solid else None) for i in range(count)]


def heat_map(
    axes: Axes, values: Any, extent: Sequence[float], name: str, aspect: Any = "auto"
) -> Any:
    left, right, bottom, top = extent
    image = axes.imshow(
        values, cmap=COLOUR_MAP, origin="lower", extent=(left, right, bottom, top), aspect=aspect
    )
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    bar.ax.set_title(plain(name, 14), loc="left")
    return image


def notice(panel: Panel, text: str) -> None:
    """In place of a picture of something that does not exist."""
    panel.text(0.5, 0.5, plain(textwrap.fill(text, 64), 700), ha="center", va="center")


def numbers(values: Sequence[float | None]) -> Any:
    return np.array(values, dtype=float)


def _hide_round_off(axes: Axes) -> None:
    """A quantity that is constant should look constant, not fill the axes with its last digits."""
    low, high = axes.get_ylim()
    if axes.lines and high - low < 1e-7 * abs(high):
        axes.set_ylim(low - 0.05 * abs(low), high + 0.05 * abs(high))


def render(figure: Figure, format: str) -> bytes:
    output = io.BytesIO()
    for axes in figure.axes:
        _hide_round_off(axes)
    with DRAWING:
        figure.savefig(output, format=format, metadata={"Date": None} if format == "svg" else None)
    return output.getvalue()
