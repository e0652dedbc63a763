"""A front on a stretch of the line, with the state ahead before its first node."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from solver.arrays import Indices, Reals
from solver.waves.cusps import Cusp
from solver.waves.equation import Expressions, Sample
from solver.waves.interpolation import interpolate, roughness
from solver.waves.stencils import Frame

END_LAYER = 20
"""Nodes before the open end that its closure may wrinkle."""
EDGE_DEPTH = 1e-20
"""An exponential edge is followed down to this fraction of the peak."""
# Relative accuracy is kept down to this share of the peak, 28 decades above underflow.
LEAST_FLOOR = 1e-280
# The largest tenth difference that is smooth: an error of about 1e-5, enough for a first grid.
_ROUGHEST = 0.01
# A dip below zero by less than this share of the local size is the grid's, not the front's.
UNDERSHOOT = 1e-3
# Cells before the first node over which an edge fades away, at three or more to a decay length.
_SPARE_REACH = 200


@dataclass(frozen=True)
class Invasion:
    """What all fronts of one model share."""

    equation: Expressions
    ahead: Reals
    infected: list[int]
    sizes: Reals
    """The order of magnitude that each variable is expected to reach."""
    floor: float
    """Prevalence above this fraction of its peak is computed to relative accuracy."""
    cusps: Mapping[int, Cusp]
    is_endemic: bool
    """Whether the model has a steady state with infection."""
    floor_behind: float
    """Like `floor`, for where prevalence has fallen again."""

    @property
    def noise_behind(self) -> float:
        """Behind the peak, prevalence below this fraction of it may be round-off."""
        return 1e-6 * self.floor_behind


@dataclass(frozen=True)
class Edge:
    """Before the first node, U = ahead + amplitude * shape * exp(rate * (xi - first xi))."""

    rate: float
    shape: Reals
    amplitude: float
    precursors: Mapping[int, float] = field(default_factory=dict)
    """Uninfected classes that move so fast that they fade ahead at a slower rate of their own,
    from wherever their first node is."""

    @classmethod
    def wall(cls, variables: int) -> "Edge":
        return cls(0.0, np.zeros(variables), 0.0)


@dataclass(frozen=True)
class Profile:
    invasion: Invasion
    values: Reals
    step: float
    speed: float
    edge: Edge
    origin: int = 0
    """The node at xi = 0, which holds the front in place."""

    @property
    def size(self) -> int:
        return int(self.values.shape[1])

    @property
    def xi(self) -> Reals:
        return np.arange(-self.origin, self.size - self.origin, dtype=np.float64) * self.step

    @property
    def frame(self) -> Frame:
        return Frame(
            self.step, self.speed, reach=2 ** math.ceil(math.log2(self.size + _SPARE_REACH))
        )

    @property
    def is_walled(self) -> bool:
        """Whether nothing comes in from ahead."""
        return not self.edge.shape.any()

    @property
    def typical_speed(self) -> float:
        """What an error in the speed is measured against, also when the front stands still."""
        sample, scales = self.sample(), self.scales[:, 0]
        rates = [
            np.abs(slopes[leaf][sample.inside]).max()
            for index in self.invasion.infected
            if (leaf := sample.expressions.variables[index])
            in (slopes := sample.slopes.get(sample.expressions.roots[index], {}))
        ]
        steepest = np.abs(np.diff(self.values).T / scales).max() / self.step
        return float(max(abs(self.speed), 1e-3 * min(rates, default=1.0) / steepest))

    @property
    def scales(self) -> Reals:
        """Each variable's own size, as a column."""
        least = 1e-9 * self.invasion.sizes
        scales: Reals = np.maximum(np.abs(self.values).max(axis=1), least)[:, None]
        return scales

    @property
    def prevalence_weights(self) -> Reals:
        """The weights that add the infected classes up to one prevalence."""
        weights = np.zeros(len(self.values))
        weights[self.invasion.infected] = 1 / self.invasion.sizes[self.invasion.infected]
        return weights

    @property
    def prevalence(self) -> Reals:
        return self.prevalence_weights @ self.values

    @property
    def rise(self) -> int:
        """The first node at which prevalence is half its peak."""
        prevalence = self.prevalence
        return int(np.argmax(prevalence >= prevalence.max() / 2))

    def weights(self) -> Reals:
        """The local size of the infected classes, and the overall size of the others."""
        infected, scales = self.invasion.infected, self.scales
        envelope = maximum_filter1d(np.abs(self.values / scales)[infected].max(axis=0), 5)
        weights = np.repeat(scales, self.size, axis=1)
        floor = self.invasion.floor_behind * np.maximum.accumulate(envelope)
        weights[infected] *= np.maximum(envelope, np.maximum(floor, self.invasion.floor))
        return weights

    def margins(self) -> tuple[int, int]:
        equation = self.invasion.equation
        return equation.margins(equation.stencils(self.frame))

    def sample(self, start: int = 0) -> Sample:
        """The equation from node `start` on."""
        equation = self.invasion.equation
        stencils = equation.stencils(self.frame)
        before, after = equation.margins(stencils)
        parts = [
            self._ahead(np.arange(start - before, 0)),
            self.values[:, max(start - before, 0) :],
            np.repeat(self.values[:, -1:], after, axis=1),
        ]
        return Sample(equation, np.hstack(parts), stencils, (before, after))

    def _ahead(self, nodes: Indices) -> Reals:
        tail = self.edge.amplitude * np.exp(self.edge.rate * self.step * nodes)
        ahead, departure = self.invasion.ahead, np.outer(self.edge.shape, tail)
        for index, rate in self.edge.precursors.items():
            first = self.values[index, 0] - ahead[index]
            departure[index] = first * np.exp(rate * self.step * nodes)
        return ahead[:, None] + departure

    def is_positive(self) -> bool:
        """Where rare infection fades, its sign does not decide which front this is."""
        infected = self.invasion.infected
        lowest = (self.values / self.weights())[infected].min()
        return bool(self.invasion.floor == 1 or lowest > -UNDERSHOOT)

    def is_smooth(self) -> bool:
        return roughness(self.values[:, :-END_LAYER] / self.scales) < _ROUGHEST

    def centred(self) -> "Profile":
        return replace(self, origin=self.rise)

    def with_length(self, size: int) -> "Profile":
        """Cut behind, or continued with the last value."""
        return replace(self, values=self.values.take(np.arange(size), axis=1, mode="clip"))

    def with_lead(self, nodes: int) -> "Profile":
        """With so many more nodes ahead; fewer if negative."""
        values = np.hstack([self._ahead(np.arange(-nodes, 0)), self.values[:, max(-nodes, 0) :]])
        amplitude = self.edge.amplitude * math.exp(-self.edge.rate * self.step * nodes)
        edge = replace(self.edge, amplitude=amplitude)
        return replace(self, values=values, edge=edge, origin=self.origin + nodes)

    def with_deep_edge(self) -> "Profile":
        wanted = max(EDGE_DEPTH, self.invasion.floor) * self.prevalence.max()
        decays = math.log(self.prevalence[0] / wanted)
        return self.with_lead(max(round(decays / (self.edge.rate * self.step)), 0))

    def with_step(self, step: float) -> "Profile":
        ratio = step / self.step
        origin = int(self.origin / ratio)
        nodes = np.arange(-origin, int((self.size - 1 - self.origin) / ratio) + 1)
        positions = self.origin + nodes * ratio
        amplitude = self.edge.amplitude * math.exp(self.edge.rate * self.step * positions[0])
        edge = replace(self.edge, amplitude=amplitude)
        values = interpolate(self.values, positions)
        return replace(self, values=values, step=step, edge=edge, origin=origin)

    def probes(self) -> Indices:
        """Three evenly spaced nodes far enough ahead for the equation to be linear."""
        return max(int(0.15 * self.origin), 1) * np.arange(1, 4)

    def leading_rate(self) -> float:
        """The rate at which prevalence falls off ahead, as measured; NaN if it changes sign."""
        near, _, far = self.probes()
        low, high = self.prevalence[[near, far]]
        if min(low, high) <= 0:
            return math.nan
        return float((math.log(high) - math.log(low)) / ((far - near) * self.step))
