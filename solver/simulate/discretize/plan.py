"""The order of work in one evaluation, and the arrays that it needs. No grid is involved.

A pass computes expressions in every cell. A stencil or a contact kernel reads neighbouring cells,
so its operand must first stand in an array of its own, which may take an earlier pass.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from solver.errors import LimitError
from solver.model.cancellation import without_cancellation
from solver.model.expression import ZERO, Expr, T, node, variable, walk
from solver.model.operators import is_contact, is_integral
from solver.simulate.discretize.edge_terms import arrays_read
from solver.simulate.discretize.memory import Auxiliary, Durations, MemoryLowering, earlier
from solver.simulate.discretize.regular import with_empty_ground, with_ramps
from solver.simulate.discretize.space import Differencing, SpaceLowering, Terrain
from solver.simulate.discretize.stencils import REACH, axis_of, stencil_of
from solver.simulate.problem.problem import holds_state

SAMPLED = ("coordinate", "data", "faces", "conductance", "band", "roomy", "share", "radius")
"""The kinds of node whose values come from the ground."""
_TIMED = ("lagged", "series")
"""The engine reads these at a time that their argument gives."""
MOMENT = node("moment")
"""Stands for the array in which a function of time alone is worked out."""
_MOST_ARRAYS = 2000
"""Ten for each operator that a model may have; only deep nesting needs more."""


@dataclass(frozen=True)
class Scheme:
    """All that shapes the generated code. Parameters' values are not part of it."""

    variables: tuple[str, ...]
    equations: tuple[Expr, ...]
    outputs: tuple[Expr, ...]
    terrain: Terrain
    differencings: tuple[Differencing, ...]
    durations: Durations
    boundary_values: tuple[tuple[Expr, ...], ...]
    """By variable and side, with the side's own coordinate put in."""
    conditions: tuple[Expr, ...] = ()
    assignments: tuple[tuple[Expr, ...], ...] = ()
    """The new values of each event, but for repeats."""


@dataclass(frozen=True)
class Phase:
    """Kernels, integrals and the terms at edges are summed, then one pass computes the rest."""

    sums: list[Expr]
    computed: list[Expr]


@dataclass(frozen=True, eq=False)
class Routine:
    """One evaluation of `results`. The last phase's pass is that of the results themselves."""

    results: tuple[Expr, ...]
    series: list[Expr]
    """The values that are looked up in time series, each after those that its time holds."""
    lagged: list[Expr]
    moments: list[Expr]
    """The times of those series and the lags that must be worked out, since they vary."""
    wall_phases: list[Phase]
    """The last of them computes the boundary values that change, if there are any."""
    bordered: list[Expr]
    """Variables and lagged values whose ghost cells are read."""
    phases: list[Phase]

    @property
    def boundary_values(self) -> list[Expr]:
        """Those that change with time or the state."""
        return self.wall_phases[-1].computed if self.wall_phases else []


class Plan:
    """`slots` numbers the arrays: first the state, in the order of `names`, then all others."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        memory = MemoryLowering(scheme.durations)
        equations = with_ramps(scheme.equations)
        in_space = [
            SpaceLowering(scheme.terrain, differencing).equation(name, equation)
            for name, equation, differencing in zip(
                scheme.variables, equations, scheme.differencings, strict=True
            )
        ]
        plain = SpaceLowering(scheme.terrain, Differencing())

        def lowered(exprs: Iterable[Expr]) -> tuple[Expr, ...]:
            return memory.lower(with_empty_ground(without_cancellation(exprs)))

        def plainly(exprs: Iterable[Expr]) -> tuple[Expr, ...]:
            return lowered(map(plain.expression, exprs))

        rates, outputs = lowered(in_space), plainly(scheme.outputs)
        conditions = plainly(scheme.conditions)
        assignments = list(map(plainly, scheme.assignments))
        self._walls = [
            tuple(plainly([value])[0] if holds_state(value) else value for value in sides)
            for sides in scheme.boundary_values
        ]
        self.auxiliaries: list[Auxiliary] = memory.auxiliaries
        self.windows = memory.windows
        self.names = (*scheme.variables, *(extra.name for extra in self.auxiliaries))
        self.slots: dict[Expr, int] = {variable(name): n for n, name in enumerate(self.names)}
        self.constants: dict[Expr, int] = {}
        self.fixed: list[Expr] = []
        """What holds still through a run, so that its array is filled once."""
        self._needs: dict[Expr, frozenset[str]] = {}
        self.rates = self._routine([*rates, *(extra.rate for extra in self.auxiliaries)])
        state = map(variable, scheme.variables)
        self.outputs = self._routine([*state, *outputs]) if outputs else None
        self.conditions = self._routine(conditions) if conditions else None
        self.assignments = list(map(self._routine, assignments))
        feeds = list(dict.fromkeys(extra.operand for extra in self.auxiliaries))
        self.feeds = self._routine(feeds) if feeds else None
        """What the auxiliary variables take in, for working out their past."""
        routines = (self.rates, self.outputs, self.feeds, self.conditions, *self.assignments)
        self.routines = [one for one in routines if one]
        self.series = list(dict.fromkeys(part for one in self.routines for part in one.series))
        self.lagged = list(dict.fromkeys(part for one in self.routines for part in one.lagged))
        self.bordered = list(dict.fromkeys(part for one in self.routines for part in one.bordered))
        phases = [phase for one in self.routines for phase in (*one.wall_phases, *one.phases)]
        self.sums = list(dict.fromkeys(part for phase in phases for part in phase.sums))
        self.contacts = list(filter(is_contact, self.sums))
        results = [result for routine in self.routines for result in routine.results]
        operands = [part.operand for part in walk(results) if part.kind in ("stencil", "edge")]
        self.read_beyond = frozenset(self.sums).intersection(walk([*operands, *feeds]))
        """The sums whose ghosts are read."""
        self.stored = list(dict.fromkeys(part.name for part in self.lagged))
        x, y = self._reach(results)
        # The matrices at edges are tried along every axis, whichever the equations move along.
        least = REACH * any(part.kind == "edge" for part in self.sums)
        self.ghosts = max(x, least), max(y, least * (scheme.terrain.dimensions - 1))

    @property
    def stepped(self) -> list[Expr]:
        """All that each step evaluates: the rates, their walls, and the conditions of events."""
        conditions = self.conditions.results if self.conditions else ()
        return [*self.rates.results, *self.rates.boundary_values, *conditions]

    def boundary_values(self, bordered: Expr) -> tuple[Expr, ...]:
        """For a variable or a lagged value of one, by side."""
        values = self._walls[self.names.index(bordered.name)]
        if bordered.kind == "variable":
            return values
        return tuple(earlier(value, bordered.operand) for value in values)

    def _routine(self, results: Sequence[Expr]) -> Routine:
        parts, phases = self._phases(results)
        bordered = self._bordered(
            [part.operand for part in parts if part.kind in ("stencil", "edge")]
        )
        values = [v for part in bordered for v in self.boundary_values(part) if v is not ZERO]
        changing = [value for value in dict.fromkeys(values) if self._need(value) - {"space"}]
        at_walls, wall_phases = self._phases(changing)
        if changing:
            wall_phases[-1].computed.extend(changing)
        self.fixed += [v for v in dict.fromkeys(values) if v not in (*changing, *self.slots)]
        for value in values:
            self._give_slot(value)
        timed = [part for part in dict.fromkeys(parts + at_walls) if part.kind in _TIMED]
        series = [part for part in walk(timed) if part.kind == "series"]
        lagged = [part for part in timed if part.kind == "lagged"]
        times = [part.operand for part in series if part.operand is not T]
        times += [part.operand for part in lagged if self._need(part.operand)]
        moments = list(dict.fromkeys(times))
        if moments:
            self._depths(moments)
            self._give_slot(MOMENT)
        return Routine(tuple(results), series, lagged, moments, wall_phases, bordered, phases)

    def _phases(self, results: Sequence[Expr]) -> tuple[list[Expr], list[Phase]]:
        """With all the parts that they evaluate or read."""
        depths, computed = self._depths(results)
        sums = list(filter(is_sum, depths))
        for part in (*(part for part in depths if part.kind == "lagged"), *sums, *computed):
            self._give_slot(part)
        return list(depths), [
            Phase(*([part for part in kind if depths[part] == depth] for kind in (sums, computed)))
            for depth in range(1 + max((depths[result] for result in results), default=-1))
        ]

    def _depths(self, results: Sequence[Expr]) -> tuple[dict[Expr, int], list[Expr]]:
        """How many passes must come before each part, and the parts that need one."""
        depths: dict[Expr, int] = {}
        computed: dict[Expr, None] = {}
        for part in dict.fromkeys(self._parts(results)):
            depths[part] = 0
            if self._is_given(part):
                self._register(part)
            elif part.kind == "stencil" or is_sum(part):
                for operand in arrays_read(part):
                    if not self._need(operand) and operand not in self.slots:
                        self.fixed.append(operand)
                        self._give_slot(operand)
                    held = _is_state(operand) or operand in self.fixed
                    depths[part] = max(depths[part], depths[operand] + (not held))
                    if not held:
                        computed[operand] = None
            else:
                depths[part] = max((depths[arg] for arg in part.args), default=0)
        return depths, list(computed)

    def _parts(self, results: Sequence[Expr]) -> Iterator[Expr]:
        """Arguments first. What an edge's matrices already hold needs no array."""
        for part in walk(results, stop=lambda one: one.kind == "edge" or self._is_given(one)):
            if part.kind == "edge":
                yield from self._parts(arrays_read(part))
            yield part

    def _is_given(self, part: Expr) -> bool:
        return part.kind in ("variable", *_TIMED) or self._need(part) <= {"space"}

    def _register(self, part: Expr) -> None:
        if self._need(part) == {"space"} and part not in self.slots:
            self.fixed.append(part)
            self._give_slot(part)
        elif part.kind == "series" or not (self._need(part) or part.kind == "number"):
            self.constants.setdefault(part, len(self.constants))

    def _give_slot(self, part: Expr) -> None:
        self.slots.setdefault(part, len(self.slots))
        if len(self.slots) > _MOST_ARRAYS:
            excess = "Nested operators need too many arrays"
            raise LimitError("operators", _MOST_ARRAYS, excess, "model.equations")

    def _need(self, expr: Expr) -> frozenset[str]:
        for part in walk([expr], stop=self._needs.__contains__):
            if part not in self._needs:
                inherited = (self._needs[arg] for arg in part.args)
                self._needs[part] = frozenset(_own_need(part)).union(*inherited)
        return self._needs[expr]

    def _bordered(self, operands: list[Expr]) -> list[Expr]:
        feeds = {extra.name: extra.operand for extra in self.auxiliaries}
        found: dict[Expr, None] = {}
        while operands:
            reached = [p for p in walk(operands) if p.kind in ("variable", "lagged")]
            new = [part for part in reached if part not in found]
            found |= dict.fromkeys(new)
            # An auxiliary variable gets its ghosts by being integrated there too.
            operands = [feeds[part.name] for part in new if part.name in feeds]
        return [part for part in found if part.name not in feeds]

    def _reach(self, results: Sequence[Expr]) -> tuple[int, int]:
        reach: dict[Expr, tuple[int, int]] = {}
        fed: dict[str, tuple[int, int]] = {}
        for name, root in [
            *((e.name, e.operand) for e in self.auxiliaries),
            *(("", r) for r in results),
        ]:
            for part in walk([root], stop=reach.__contains__):
                if part not in reach:
                    inner = [(0, 0), *(reach[arg] for arg in part.args)]
                    if part.kind in ("variable", "lagged"):
                        inner.append(fed.get(part.name, (0, 0)))
                    x, y = map(max, zip(*inner, strict=True))
                    more, axis = _own_reach(part)
                    reach[part] = (x, y + more) if axis else (x + more, y)
            fed[name] = reach[root]
        x, y = map(max, zip(*reach.values(), strict=True))
        return x, y


def _own_reach(part: Expr) -> tuple[int, int]:
    """Cells, and along which axis."""
    if part.kind == "faces":
        axis, room = map(int, part.name.split(":")[:2])
        return room + 1, axis
    return (stencil_of(part).reach, axis_of(part)) if part.kind == "stencil" else (0, 0)


def is_sum(part: Expr) -> bool:
    """Whether the engine fills its array, from other arrays."""
    return part.kind == "edge" or is_contact(part) or is_integral(part)


def _is_state(part: Expr) -> bool:
    """Whether it changes as the run goes on, and has an array of its own in any case."""
    return part.kind in ("variable", "lagged") or is_sum(part)


def _own_need(part: Expr) -> list[str]:
    if _is_state(part):
        return ["state"]
    if part is T:
        return ["t"]
    return ["space"] if part.kind in ("stencil", *SAMPLED) else []


@lru_cache(maxsize=64)
def plan_for(scheme: Scheme) -> Plan:
    return Plan(scheme)
