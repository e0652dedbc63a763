"""The principal eigenvalue, where nothing changes with time.

On exp(s*t) each delay is a factor, so the equations are a matrix A(s), and the growth rate solves
s = the principal eigenvalue of A(s). A line's matrix is factored. A plane's is never formed.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import matrix_balance
from scipy.optimize import brentq
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from solver.arrays import Reals
from solver.errors import SolverError
from solver.heartbeat import heartbeat
from solver.invasion.krylov import FRESH, NOT_FOUND
from solver.invasion.linearised import Linearised, restated, with_numbers
from solver.invasion.matrices import principal, probed
from solver.invasion.on_grid import Mode, OnGrid
from solver.invasion.reweighting import reweighted
from solver.model.expression import Expr, number, parameter, rewrite, variable
from solver.model.operators import distribution_of, is_memory
from solver.model.operators.delays import Distribution
from solver.simulate.problem.formulas import extent_values
from solver.simulate.steppers.contract import END, START

_RATE = parameter("#rate")
_OFF_STAGE = 1e-5
"""Of the typical rate: how far s keeps from -death, where a stage's factor is 0/0."""
_CREEP = 1.1
"""Past a lognormal's cut its factor rises and falls again, and a long step could miss a root."""
_VAST = 1e4
"""A factor that is infinite but for round-off."""
_FIRST_STRIDE, _WIDEST_STRIDE = 16, 300
"""Cells. Rows that read further, as with a kernel, make a matrix that is too dear to factor."""
_LANCZOS_VECTORS, _MOST_RESTARTS = 30, 3000
_PER_ENTRY = 200
"""Evaluations that take as long as the factoring that each entry in a cell's rows brings."""
_PER_PROBE = 40
"""Evaluations in the engine that take as long as one from Python, with its share of the algebra."""


@dataclass(frozen=True)
class Transformed:
    """A problem with parameters in the place of its delays."""

    linear: Linearised
    delays: dict[Expr, Distribution]
    deaths: dict[Expr, float]
    """Of each stage, by the parameter that stands for 1/(s + death)."""
    scale: float

    def numbers(self, rate: float) -> dict[str, float]:
        found = {leaf: np.real(one.factor(np.float64(rate))) for leaf, one in self.delays.items()}
        found |= {leaf: 1 / (rate + death) for leaf, death in self.deaths.items()}
        return {leaf.name: float(value) for leaf, value in {**found, _RATE: rate}.items()}

    @property
    def least_rate(self) -> float:
        """A gamma delay's own tail dies away at this rate, and nothing that it feeds is faster."""
        ends = [(one, end) for one in self.delays.values() for end in (*one.poles, one.cut)]
        with np.errstate(all="ignore"):
            sizes = [
                (end, abs(one.factor(np.float64(end)))) for one, end in ends if end > -math.inf
            ]
        return max((end for end, size in sizes if not size < _VAST), default=-math.inf)


def transformed(linear: Linearised) -> Transformed:
    problem, delays, deaths = linear.problem, dict[Expr, Distribution](), dict[Expr, float]()

    def rule(part: Expr) -> Expr:
        if not is_memory(part):
            return part
        numbers, kind = extent_values(problem, part), distribution_of(part)
        if not numbers[0]:
            return kind.without_extent(part)
        if not linear.holds_infection(part):
            return kind.on_uniform(part)
        delay = kind.at(numbers)
        assert isinstance(delay, Distribution)
        delays[factor := parameter(f"#delay:{len(delays)}")] = delay
        return factor * part.operand

    equations = dict(zip(problem.variables, rewrite(problem.equations, rule), strict=True))
    for name, stage in linear.stages.items():
        # The stage holds (its rate + death*itself)/(s + death). It is drawn to that at any rate.
        own, stay = variable(name), parameter(f"#stay:{name}")
        held = stay * (equations[name] + number(stage.death) * own)
        equations[name], deaths[stay] = (
            _RATE * own + number(linear.rate) * (held - own),
            stage.death,
        )
    found = Transformed(linear, delays, deaths, linear.rate)
    steady = with_numbers(restated(problem, equations), found.numbers(linear.rate))
    return replace(found, linear=replace(linear, problem=steady))


class Steady:
    def __init__(self, on: OnGrid, form: Transformed, hosts: Reals) -> None:
        """`hosts` is indexed [variable, open cell]."""
        self.on, self._form, self._hosts = on, form, hosts
        self._vector = np.ones((len(on.linear.classes), hosts.shape[1]))
        layout = on.system.layout
        self._places = layout.inner(np.arange(layout.stride, dtype=float))[layout.inside].astype(
            int
        )
        self._stride, self._last = _FIRST_STRIDE, 0.0

    def sign_of_growth(self, share: float) -> float:
        """A number that is zero where the growth rate is, and has its sign."""
        return self._eigenvalue(share, 0.0, 0.0)

    def mode(self, share: float = 1.0, tilt: float = 0.0) -> Mode:
        form = self._form
        at_rest = self._eigenvalue(share, tilt, 0.0)
        if not (form.delays and at_rest):
            return Mode(at_rest, 0.0)
        known = {0.0: at_rest}

        def excess(rate: float) -> float:
            if rate not in known:
                known[rate] = self._eigenvalue(share, tilt, rate) - rate
            return known[rate]

        # Steps start small enough that no delay's factor overflows.
        longest = max(one.extent for one in form.delays.values())
        fading = max(one.cut for one in form.delays.values())
        first = 1.0 if at_rest > 0 else min(1.0, max(-fading * longest, _CREEP - 1))
        inner, step = 0.0, math.copysign(min(abs(at_rest), first / longest), at_rest)
        for _ in range(200):
            outer = max(inner + step, (inner + form.least_rate) / 2)
            if excess(outer) * at_rest <= 0:
                precision = self.on.tolerance * abs(outer) / 10
                return Mode(float(brentq(excess, inner, outer, xtol=precision)), 0.0)
            if abs(outer - inner) <= self.on.tolerance * abs(outer):
                return Mode(outer, 0.0)
            if outer < fading and excess(outer) + outer < excess(inner) + inner:
                return Mode(inner, 0.0)  # Only the tail is left; see `tails`.
            inner, step = outer, (_CREEP if outer < fading else 2) * step
        raise SolverError("The infection dies away, but at no one rate, because of its delays.")

    def course(self, rate: float, times: Reals) -> Reals:
        """The last mode and the hosts, indexed [time, variable, open cell]."""
        return np.concatenate([self._vector, self._hosts])[np.newaxis]

    def _eigenvalue(self, share: float, tilt: float, rate: float) -> float:
        on, (classes, cells) = self.on, self._vector.shape
        gap = _OFF_STAGE * self._form.scale
        for death in self._form.deaths.values():
            if abs(rate + death) < gap / 2:
                sides = [self._eigenvalue(share, tilt, side - death) for side in (-gap, gap)]
                return float(np.interp(rate + death, (-gap, gap), sides))
        on.load(on.numbers(share, tilt) | self._form.numbers(rate))
        while len(on.system.grid.axes) == 1 and self._stride <= _WIDEST_STRIDE:
            if (
                matrix := probed(self._rates, classes, cells, self._stride, self._form.scale)
            ) is not None:
                self._last, vector = principal(matrix, classes, self._last, self._form.scale)
                self._vector = vector.reshape(classes, cells)
                on.evaluations += _PER_ENTRY * matrix.nnz // cells
                return self._last
            self._stride *= 2
        return reweighted(on, self._by_arnoldi).real

    def _rates(self, infection: Reals) -> Reals:
        arena, classes = self.on.integrator.arena, len(infection)
        for array, values in zip(arena.register(START), [*infection, *self._hosts], strict=True):
            array[self._places] = values
        arena.evaluate(arena.clock.rates, START, END, 0.0)
        self.on.evaluations += _PER_PROBE if self.on.system.layout.rows == 1 else 3 + classes
        return arena.register(END)[:classes].take(self._places, axis=1)

    def _by_arnoldi(self, weights: Reals) -> tuple[complex, Reals]:
        units = self._units()
        scales, shift = units * weights, self._form.scale + abs(self._last)

        def apply(vector: Reals) -> Reals:
            """ARPACK's tolerance is relative to the eigenvalue, so that is kept from zero."""
            heartbeat()
            return (
                np.ravel(self._rates(vector.reshape(scales.shape) * scales) / scales)
                + 2 * shift * vector
            )

        start = abs(self._vector / scales).ravel()
        try:
            values, vectors = eigs(
                LinearOperator((scales.size,) * 2, apply, dtype=float),
                k=1,
                which="LR",
                v0=start / start.max() + FRESH,
                ncv=min(_LANCZOS_VECTORS, scales.size),
                maxiter=_MOST_RESTARTS,
                tol=self.on.tolerance / 10,
                rng=0,
            )
        except ArpackNoConvergence:
            raise SolverError(NOT_FOUND) from None
        vector = vectors[:, 0] / vectors[abs(vectors[:, 0]).argmax(), 0]
        self._vector, self._last = (
            vector.real.reshape(scales.shape) * scales,
            float(values[0].real - 2 * shift),
        )
        return self._last, abs(self._vector / units).max(axis=0)

    def _units(self) -> Reals:
        """A size for each class, in which the entries between classes are comparable."""
        probes = np.eye(len(self._vector))[:, :, np.newaxis] * np.ones(self._vector.shape)
        couplings = np.array([abs(self._rates(probe)).max(axis=1) for probe in probes]).T
        np.fill_diagonal(couplings, 0)
        _, (units, _) = matrix_balance(couplings, permute=False, separate=True)
        return np.asarray(units[:, np.newaxis])
