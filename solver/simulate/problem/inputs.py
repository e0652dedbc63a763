"""Reading a specification's parameters, formulas and arrays as expressions of place and time."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from solver.errors import InputError, LimitError
from solver.heartbeat import heartbeat
from solver.limits import SolverLimits
from solver.model.build import build_model
from solver.model.expression import (
    ZERO,
    Expr,
    T,
    node,
    number,
    parameter,
    substitute,
    variable,
    walk,
)
from solver.model.operators import extents_of, is_constant, is_operator, operator_of
from solver.model.parameters import bind_parameters, check_range
from solver.model.program import evaluate
from solver.model.scope import Scope, names_in
from solver.simulate.problem.data import noise, raster, travelling_wave
from solver.simulate.problem.problem import Barrier, Data, data_leaf
from solver.simulate.problem.specification import (
    Noise,
    Raster,
    Specification,
    Wall,
    Wave,
)

_NOISE_CELLS = 64
"""Along the longer side, unless a spacing is given: it seeds patterns, and is cheap to resolve."""


class Inputs:
    """`numbers` has the parameters that are plain numbers, and `landscapes` the rest."""

    def __init__(
        self, given: Specification, points: tuple[int, ...] | None, limits: SolverLimits
    ) -> None:
        self.extent = tuple((lower, upper) for lower, upper in given.extent)
        self.points, self.limits, source = points, limits, given.model
        self._given: dict[str, Any] = {**source.parameters, **given.parameters}
        if len(self._given) > limits.parameters:
            excess = f"The request has {len(self._given):,} parameters"
            raise LimitError("parameters", limits.parameters, excess, "parameters")
        self.model = build_model(source, self._for_the_model(given), limits)
        self._parameters = {name: parameter(name) for name in self._given}
        self.numbers: dict[str, float] = {}
        self.derived: dict[str, Expr] = {}
        self.landscapes: dict[Expr, Expr] = {}
        self.data: dict[Expr, Data] = {}
        self.stated: dict[str, float | str] = {}
        self._noise_bytes = 0
        self._periodic: Sequence[bool] = ()
        self._read_parameters()

    def lay_landscapes(self, periodic: Sequence[bool]) -> None:
        """Arrays can be read only once it is known which axes wrap."""
        self._periodic = periodic
        for name, given in self._given.items():
            if isinstance(given, Raster):
                leaf = self._raster(given, f"parameters.{name}")
                self.stated[name] = "array of {} x {}".format(*self.data[leaf].cells)

    def written_out(self, exprs: Iterable[Expr]) -> tuple[Expr, ...]:
        if not self.landscapes:
            return tuple(exprs)
        found = substitute(exprs, self.landscapes)
        if (size := sum(expr.size for expr in found)) > self.limits.expression_size:
            excess = f"With its landscapes written out the model has {size:,} operations"
            raise LimitError("expression_size", self.limits.expression_size, excess, "parameters")
        return found

    def read(self, text: str, field: str, profiles: Mapping[Expr, Expr] | None = None) -> Expr:
        """Landscapes stay as names. Variables are allowed only where `profiles` stands for them."""
        heartbeat()
        variables = {name: variable(name) for name in self.model.variables}
        scope = Scope({**self.model.definitions, **self._parameters, **variables}, self.limits)
        (expr,) = substitute([scope.read(text, field)], profiles or {})
        for part in walk([expr]):
            if part.kind == "variable" or is_operator(part):
                what = operator_of(part).call if part.args else f"the variable {part.name}"
                message = f"{field} may hold numbers, parameters, x, y and t, but not {what}."
                raise InputError(message, field)
        return expr

    def formula(self, text: str, field: str, profiles: Mapping[Expr, Expr] | None = None) -> Expr:
        return self.written_out([self.read(text, field, profiles)])[0]

    def uniform(self, text: str, field: str) -> Expr:
        expr = self.formula(text, field)
        if not is_constant(expr) or any(part.kind == "data" for part in walk([expr])):
            raise InputError(f"{field} may hold only numbers and uniform parameters.", field)
        if not math.isfinite(evaluate(expr, self.numbers)):
            raise InputError(f"{field} is not a finite number.", field)
        return expr

    def initially(self, expr: Expr) -> Expr:
        return substitute(self.written_out([expr]), {T: ZERO})[0]

    def initial_state(
        self, name: str, given: str | Raster | Noise, profiles: Mapping[Expr, Expr]
    ) -> Expr:
        field = f"initial.{name}"
        if isinstance(given, str):
            return self.initially(self.read(given, field, profiles))
        if not isinstance(given, Noise):
            return self._raster(given, field)
        self.data[leaf := data_leaf(field)] = self._noise(given, field)
        state = self.initially(self.read(given.base, f"{field}.base", profiles))
        state = state + number(given.amplitude) * leaf
        # In an epidemic model the variables are populations.
        return node("max", state, ZERO) if self.model.infected else state

    def profiles(self, wave: Wave) -> dict[Expr, Expr]:
        """What stands for each variable that the wave has."""
        shared = [name for name in self.model.variables if name in wave.fields]
        if not shared:
            message = f"The model has none of that wave's variables: {', '.join(wave.fields)}."
            raise InputError(message, "start.job")
        lower, upper = self.extent[0]
        sign = -1 if wave.direction == "right" else 1
        share = 0.0 if wave.length else 0.5 + sign / 4
        position = lower + share * (upper - lower) if wave.position is None else wave.position
        frame = (wave.speed, sign, position)
        found = {}
        for name in shared:
            found[variable(name)] = leaf = data_leaf(f"start.{name}")
            self.data[leaf] = travelling_wave(wave.xi, wave.fields[name], wave.length, frame)
        return found

    def mask(self, given: str | Raster | None) -> Expr | None:
        if given is None:
            return None
        if isinstance(given, Raster):
            return self._raster(Raster(given.values, "nearest"), "domain.mask")
        expr = self.formula(given, "domain.mask")
        if T in walk([expr]):
            raise InputError("domain.mask cannot change with t.", "domain.mask")
        return expr

    def barrier(self, index: int, along: str, permeability: str) -> Barrier:
        field = f"domain.barriers.{index}"
        curve = self.formula(along, f"{field}.along")
        if T in walk([curve]):
            raise InputError(f"{field}.along cannot change with t.", f"{field}.along")
        # A distance or a square has the same zeros as its operand, which also has two sides.
        while curve.kind in ("abs", "sqrt") or (curve.kind == "^" and curve.args[1].value > 0):
            curve = curve.operand
        return Barrier(curve, self.formula(permeability, f"{field}.permeability"))

    def _for_the_model(self, given: Specification) -> list[str]:
        """A parameter that only the simulation's own formulas use is not the model's concern."""
        source = given.model
        own = {*source.parameters, *source.equations, *source.definitions}
        new = [name for name in given.parameters if name not in own]
        if not new:
            return list(given.parameters)
        formulas = (given.parameters, given.initial, given.history, given.boundary, given.mask)
        local = self._names_in(text for part in formulas for text in _texts(part))
        local |= self._names_in(text for barrier in given.barriers for text in barrier)
        texts = [*source.equations.values(), *source.definitions.values()]
        local -= self._names_in([*texts, *(source.disease_free or {}).values()])
        return [name for name in given.parameters if name not in new or name not in local]

    def _names_in(self, texts: Iterable[str]) -> set[str]:
        found: set[str] = set()
        for text in texts:
            heartbeat()
            try:
                found |= names_in(text, "", self.limits)
            except InputError:
                continue  # It is refused where it is read, with its field.
        return found

    def _read_parameters(self) -> None:
        formulas = {
            name: self.read(given, f"parameters.{name}")
            for name, given in self._given.items()
            if isinstance(given, str) and not _is_number(given)
        }
        for name in _in_order(self._given, formulas):
            given, info = self._given[name], self.model.source.parameter_info.get(name)
            if isinstance(given, Raster):
                self.landscapes[parameter(name)] = data_leaf(f"parameters.{name}")
                continue
            expr = self.written_out([formulas[name]])[0] if name in formulas else number(given)
            if is_constant(expr) and all(part.kind != "data" for part in walk([expr])):
                self.stated[name] = self.numbers[name] = float(evaluate(expr, self.numbers))
                check_range(name, self.numbers[name], info)
                if name in formulas:
                    self.derived[name] = expr
            else:
                self.landscapes[parameter(name)], self.stated[name] = expr, given
        self._check_extents()
        if not self.landscapes:
            bind_parameters(self.model, self.numbers)

    def _check_extents(self) -> None:
        """Delays and kernels are the same everywhere, and never negative."""
        for part in walk([*self.model.equations, *self.model.definitions.values()]):
            for leaf in filter(self.landscapes.__contains__, walk(extents_of(part))):
                message = f"{leaf.name} sets a delay or a kernel's width, so it must be one number."
                raise InputError(message, f"parameters.{leaf.name}")

    def _raster(self, given: Raster, field: str) -> Expr:
        rows: Any = given.values if isinstance(given.values[0], Sequence) else [given.values]
        if len({len(row) for row in rows}) > 1:
            raise InputError(f"The rows of {field} differ in length.", field)
        if (len(rows) > 1) != (len(self.extent) == 2):
            form = (
                "a list of numbers along x" if len(rows) > 1 else "a list of rows, one for each y"
            )
            raise InputError(f"On this domain {field} must be {form}.", field)
        leaf = data_leaf(field)
        self.data[leaf] = raster(np.array(rows), self.extent, self._periodic, given.interpolation)
        return leaf

    def _noise(self, given: Noise, field: str) -> Data:
        lengths = [upper - lower for lower, upper in self.extent]
        spacing = given.spacing or max(lengths) / _NOISE_CELLS
        cells = [max(1, round(min(length / spacing, 1e18))) for length in lengths]
        if self.points and not given.spacing:
            cells = list(self.points)
        if math.prod(cells) > self.limits.cells:
            excess = f"The noise has {math.prod(cells):,} values"
            raise LimitError("cells", self.limits.cells, excess, f"{field}.spacing")
        # Noise that is no finer than a fixed grid is bounded as the grid is.
        if not self.points or math.prod(cells) > math.prod(self.points):
            self._noise_bytes += 8 * math.prod(cells)
        if self._noise_bytes > self.limits.setup_bytes:
            excess = f"With that of the variables before, the noise is {self._noise_bytes:,} bytes"
            raise LimitError("setup_bytes", self.limits.setup_bytes, excess, f"{field}.spacing")
        # Two variables with one seed must not get the same ripples.
        seed = (given.seed, self.model.variables.index(field.removeprefix("initial.")))
        return noise(seed, cells, self.extent, self._periodic)


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _in_order(names: Iterable[str], formulas: Mapping[str, Expr]) -> list[str]:
    uses = {
        name: [part.name for part in walk([formulas.get(name, ZERO)]) if part.kind == "parameter"]
        for name in names
    }
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"Parameters go round in a circle: {' uses '.join(cycle)}."
        raise InputError(message, f"parameters.{cycle[0]}") from None


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | Noise | Wall):
        for inner in (value if isinstance(value, Mapping) else vars(value)).values():
            yield from _texts(inner)
