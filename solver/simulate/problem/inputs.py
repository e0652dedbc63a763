"""Reading a specification's parameters, formulas and arrays as expressions of place and time."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from solver.errors import InputError, LimitError
from solver.heartbeat import heartbeat
from solver.limits import SolverLimits
from solver.model.build import build_model, scope_of
from solver.model.expression import (
    ZERO,
    Expr,
    T,
    X,
    Y,
    node,
    number,
    parameter,
    rewrite,
    substitute,
    variable,
    walk,
)
from solver.model.flows import with_varying
from solver.model.formulas import in_order, parameters_in
from solver.model.names import canonical_name
from solver.model.operators import (
    extents_of,
    is_constant,
    is_integral,
    is_memory,
    is_operator,
    operator_of,
)
from solver.model.operators.delays import FixedDelay
from solver.model.parameters import bind_parameters, check_range
from solver.model.program import evaluate
from solver.model.scope import names_in
from solver.simulate.problem.data import noise, raster, travelling_wave
from solver.simulate.problem.formulas import depends_on
from solver.simulate.problem.problem import Barrier, Data, Series, data_leaf, measure_of, series_at
from solver.simulate.problem.series import read_series, require_few_times
from solver.simulate.problem.specification import (
    Intervention,
    Introduction,
    Noise,
    Raster,
    Specification,
    TimeSeries,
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
        self.is_mixed, self._t_start = not given.extent, given.t_start
        self.extent = tuple((lower, upper) for lower, upper in given.extent) or ((0.0, 1.0),)
        self._measure = measure_of(self.extent, given.is_radial)
        self.points, self.limits, source = points, limits, given.model
        self._given: dict[str, Any] = {**source.parameters, **given.parameters}
        if len(self._given) > limits.parameters:
            excess = f"The request has {len(self._given):,} parameters"
            raise LimitError("parameters", limits.parameters, excess, "parameters")
        require_few_times(self._given, limits)
        self.model = build_model(source, self._for_the_model(given), limits)
        self.numbers: dict[str, float] = {}
        self.derived: dict[str, Expr] = {}
        self.landscapes: dict[Expr, Expr] = {}
        self.data: dict[Expr, Data] = {}
        self.series: dict[str, Series] = {}
        self.stated: dict[str, float | str] = {}
        self._noise_bytes = 0
        self._periodic: Sequence[bool] = ()
        self._read_parameters({canonical_name(name) for one in given.events for name in one.set})

    def lay_landscapes(self, periodic: Sequence[bool]) -> None:
        """Arrays can be read only once it is known which axes wrap."""
        self._periodic = periodic
        for name, given in self._given.items():
            if isinstance(given, Raster):
                leaf = self._raster(given, f"parameters.{name}")
                self.stated[name] = "array of {} x {}".format(*self.data[leaf].cells)

    def written_out(self, exprs: Iterable[Expr], field: str = "parameters") -> tuple[Expr, ...]:
        """As a `Problem` holds them. It is done once to each."""
        leaves = self.landscapes | ({T: T + number(self._t_start)} if self._t_start else {})

        def rule(part: Expr) -> Expr:
            if self.is_mixed and part in (X, Y):
                raise InputError(
                    f"{part.name} stands in {field}, and a well-mixed run has no places. Give a "
                    'domain, such as {"x": [0, 100]}.',
                    "domain",
                )
            if self.is_mixed and is_operator(part) and not is_memory(part):
                return operator_of(part).on_uniform(part)
            return number(self._measure) * part if is_integral(part) else leaves.get(part, part)

        found = rewrite(exprs, rule)
        if (size := sum(expr.size for expr in found)) > self.limits.expression_size:
            excess = f"With its landscapes written out the model has {size:,} operations"
            raise LimitError("expression_size", self.limits.expression_size, excess, "parameters")
        return found

    def read_with_state(self, text: str, field: str) -> Expr:
        """Landscapes stay as names."""
        heartbeat()
        return scope_of(self.model, self.limits, self._given).read(text, field)

    def read(self, text: str, field: str, profiles: Mapping[Expr, Expr] | None = None) -> Expr:
        """The same, but variables are allowed only where `profiles` stands for them."""
        (expr,) = substitute([self.read_with_state(text, field)], profiles or {})
        for part in walk([expr]):
            if part.kind == "variable" or is_operator(part):
                what = operator_of(part).call if part.args else f"the variable {part.name}"
                message = f"{field} may hold numbers, parameters, x, y and t, but not {what}."
                raise InputError(message, field)
        return expr

    def formula(self, text: str, field: str, profiles: Mapping[Expr, Expr] | None = None) -> Expr:
        return self.written_out([self.read(text, field, profiles)], field)[0]

    def uniform(self, text: str, field: str) -> Expr:
        expr = self.formula(text, field)
        if not is_constant(expr) or any(part.kind == "data" for part in walk([expr])):
            raise InputError(f"{field} may hold only numbers and uniform parameters.", field)
        if not math.isfinite(evaluate(expr, self.numbers)):
            raise InputError(f"{field} is not a finite number.", field)
        return expr

    def initially(self, expr: Expr, field: str) -> Expr:
        return substitute(self.written_out([expr], field), {T: ZERO})[0]

    def initial_state(
        self, name: str, given: str | Raster | Noise, profiles: Mapping[Expr, Expr]
    ) -> Expr:
        field = f"initial.{name}"
        if isinstance(given, str):
            return self.initially(self.read(given, field, profiles), field)
        if not isinstance(given, Noise):
            return self._raster(given, field)
        self.data[leaf := data_leaf(field)] = self._noise(given, field)
        state = self.initially(self.read(given.base, f"{field}.base", profiles), field)
        state = state + number(given.amplitude) * leaf
        # In an epidemic model the variables are populations.
        return node("max", state, ZERO) if self.model.infected else state

    def profiles(self, wave: Wave) -> dict[Expr, Expr]:
        """What stands for each variable that the wave has."""
        self._require_places("start")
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
        own = {*source.parameters, *source.variables, *source.definitions}
        new = [name for name in given.parameters if name not in own]
        if not new:
            return list(given.parameters)
        formulas = (given.parameters, given.initial, given.history, given.boundary, given.mask)
        local = self._names_in(text for part in formulas for text in _texts(part))
        local |= self._names_in(text for barrier in given.barriers for text in barrier)
        local |= self._names_in(_texts([*given.events, *given.introduce]))
        local -= self._names_in(source.texts().values())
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

    def _read_parameters(self, set_by_events: Collection[str]) -> None:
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
            if isinstance(given, TimeSeries):
                self._vary(name, read_series(name, given, self._t_start, info))
                self.stated[name] = f"series of {len(given.times)}, {given.interpolation}"
                continue
            field = f"parameters.{name}"
            expr = (
                self.written_out([formulas[name]], field)[0] if name in formulas else number(given)
            )
            if not is_constant(expr) or any(part.kind == "data" for part in walk([expr])):
                self.landscapes[parameter(name)], self.stated[name] = expr, given
                continue
            self.stated[name] = self.numbers[name] = float(evaluate(expr, self.numbers))
            check_range(name, self.numbers[name], info)
            if name in formulas:
                self.derived[name] = expr
            if name in set_by_events:
                first = np.array([self.numbers[name]])
                self._vary(name, Series(np.zeros(1), first, start=parameter(name)))
        needs = {leaf.name: depends_on(expr) for leaf, expr in self.landscapes.items()}
        in_time = [name for name in needs if "t" in needs[name]]
        self.model = with_varying(
            self.model, in_time, [name for name in needs if needs[name] - {"t"}]
        )
        self._check_extents()
        if not self.landscapes:
            bind_parameters(self.model, self.numbers)

    def _vary(self, name: str, series: Series) -> None:
        self.series[name], self.landscapes[parameter(name)] = series, series_at(name, T)

    def _check_extents(self) -> None:
        """Delays and kernels are the same everywhere. Only a fixed delay may vary in time."""
        for part in walk([*self.model.equations, *self.model.definitions.values()]):
            for leaf in filter(self.landscapes.__contains__, walk(extents_of(part))):
                if part.kind != FixedDelay.name:
                    rule = (
                        f"sets the {operator_of(part).extents[0].meaning}, so it must be one number"
                    )
                elif depends_on(self.landscapes[leaf]) != {"t"}:
                    rule = "sets a delay, so it may vary in time but not with place"
                else:
                    continue
                raise InputError(f"{leaf.name} {rule}.", f"parameters.{leaf.name}")

    def _require_places(self, field: str) -> None:
        if self.is_mixed:
            message = f"{field} varies with place, and a well-mixed run has none. Give a domain."
            raise InputError(message, "domain")

    def _raster(self, given: Raster, field: str) -> Expr:
        self._require_places(field)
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
        self._require_places(field)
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
    uses = {name: parameters_in(formulas.get(name, ZERO)) for name in names}
    return in_order(uses, "parameters.{}".format)


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for inner in value:
            yield from _texts(inner)
    elif isinstance(value, Mapping | Noise | Wall | Intervention | Introduction):
        for inner in (value if isinstance(value, Mapping) else vars(value)).values():
            yield from _texts(inner)
