"""A simulation as an animated GIF."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from service.plots.canvas import DRAWING, heat_map, label, map_axes, new_figure, stacked
from service.plots.choice import refuse_unused
from service.plots.run import Run
from solver.errors import InputError
from solver.heartbeat import heartbeat

MAX_FRAMES = 101
"""Each hundredth of the run, and its start. Time and size grow with every frame."""
_MILLISECONDS = 60
"""For each frame, so that the longest animation lasts six seconds."""

_Moving = dict[str, tuple[Any, Callable[[Any], None]]]
"""For each field, its artist and how to give that new values."""


def animate(run: Run) -> bytes:
    refuse_unused(run.options, "an animation", "view", "frame", "column", "scale")
    if run.geometry == "well-mixed":
        raise InputError("A well-mixed simulation has nothing that moves. Ask for a PNG.", "format")
    count = len(run.main_fields) if run.planar else 1
    width = 4.3 * min(count, 3) if count > 1 else 6.4
    figure = new_figure(run.result.document, "simulation", width, 4.6 + 3 * (count > 3))
    moving = _images(figure, run) if run.planar else _lines(figure, run)
    clock = figure.axes[0].set_title("t = 0", animated=True)
    canvas: Any = FigureCanvasAgg(figure)
    with DRAWING:
        canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    pictures: list[Image.Image] = []
    for frame in np.unique(np.linspace(0, len(run.times) - 1, MAX_FRAMES).round().astype(int)):
        heartbeat()
        for name, (_, update) in moving.items():
            update(run.snapshot(name, frame))
        clock.set_text(run.moment(frame, 4))
        with DRAWING:
            canvas.restore_region(background)
            for artist in (clock, *(artist for artist, _ in moving.values())):
                figure.draw_artist(artist)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # One palette for all frames keeps colours from flickering. The colour bar holds them all.
        palette = pictures[0] if pictures else picture.quantize(method=Image.Quantize.MAXCOVERAGE)
        pictures.append(picture.quantize(palette=palette, dither=Image.Dither.NONE))
    output = io.BytesIO()
    pictures[0].save(
        output,
        "GIF",
        save_all=True,
        append_images=pictures[1:],
        duration=_MILLISECONDS,
        loop=0,
        optimize=False,
    )
    return output.getvalue()


def _limits(run: Run, name: str, margin: float) -> tuple[float, float]:
    low, high = run.summary["minimum"][name], run.summary["maximum"][name]
    room = margin * (high - low) if high > low else 0.05 * abs(high) or 1.0
    return low - room, high + room


def _lines(figure: Figure, run: Run) -> _Moving:
    moving: _Moving = {}
    for name, axes in stacked(figure, run.all_fields, run.axis("x")).items():
        (line,) = axes.plot(run.x, run.snapshot(name, 0), animated=True)
        axes.set(xlim=run.extent[:2], ylim=_limits(run, name, 0.05))
        moving[name] = line, line.set_ydata
    return moving


def _images(figure: Figure, run: Run) -> _Moving:
    moving: _Moving = {}
    for axes, name in zip(map_axes(figure, len(run.main_fields)), run.main_fields, strict=True):
        image = heat_map(axes, run.snapshot(name, 0), run.extent, name, run.aspect)
        image.set(clim=_limits(run, name, 0.0), animated=True)
        label(axes, run.axis("x"), run.axis("y"))
        moving[name] = image, image.set_data
    return moving
