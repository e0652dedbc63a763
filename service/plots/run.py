"""A stored simulation, read only as finely as a picture can show it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from schemas.plot import PlotOptions
from service.plots.canvas import plain, with_unit
from service.plots.choice import choose_fields
from solver.errors import InputError
from workers.store.reading import ResultFile

LINE_POINTS = 2000
"""More than a picture has pixels across."""
IMAGE_POINTS = 600
"""Along each axis: about the pixels of a map."""


def thinned(count: int, most: int) -> slice:
    return slice(None, None, math.ceil(count / most))


@dataclass(frozen=True)
class Run:
    result: ResultFile
    options: PlotOptions

    @property
    def times(self) -> Any:
        return self.result.coordinates["t"]

    @property
    def planar(self) -> bool:
        return "y" in self.result.coordinates

    @property
    def geometry(self) -> str:
        return str(self.result.document["domain"].get("geometry", "cartesian"))

    def axis(self, name: str) -> str:
        """The label of x, y or t."""
        shown = "radius" if name == "x" and self.geometry == "radial" else name
        return with_unit(shown, self.result.document)

    def moment(self, frame: int, digits: int = 6) -> str:
        """To so many digits of the time since the start."""
        start = self.times[0]
        t = start + float(f"{self.times[frame] - start:.{digits}g}")
        return plain(with_unit(f"t = {t:.12g}", self.result.document, "t"), 60)

    @property
    def summary(self) -> dict[str, Any]:
        return dict(self.result.document["summary"])

    @property
    def extent(self) -> list[float]:
        domain = self.result.document["domain"]
        return [*domain["x"], *(domain["y"] or self.times[[0, -1]])]

    @property
    def aspect(self) -> str:
        """A map is true to scale, unless that would leave only a sliver."""
        left, right, bottom, top = self.extent
        return "equal" if 0.2 < (right - left) / (top - bottom) < 5 else "auto"

    @property
    def all_fields(self) -> list[str]:
        return choose_fields(self.options, self.result)

    @property
    def main_fields(self) -> list[str]:
        """Those asked for, or the one that marks the front."""
        return choose_fields(self.options, self.result, [self.summary["arrival_variable"]])

    @property
    def frame(self) -> int | None:
        frame, count = self.options.frame, len(self.times)
        if frame is not None and not -count <= frame < count:
            message = f"The result has frames 0 to {count - 1}, or -1 for the last; not {frame}."
            raise InputError(message, "frame")
        return None if frame is None else frame % count

    @property
    def cells(self) -> tuple[slice, ...]:
        axes, most = ("yx", IMAGE_POINTS) if self.planar else ("x", LINE_POINTS)
        return tuple(thinned(len(self.result.coordinates[axis]), most) for axis in axes)

    @property
    def x(self) -> Any:
        return self.result.coordinates["x"][self.cells[-1]]

    def snapshot(self, name: str, frames: int | slice) -> Any:
        """A release at a point is cut to the height of the rest, which it would otherwise hide."""
        values = self.result.fields[name][(frames, *self.cells)]
        return np.minimum(values, self.result.document["summary"]["maximum"][name])
