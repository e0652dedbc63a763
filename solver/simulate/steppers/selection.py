"""Every few dozen steps: how stiff the run is now, and which stepper covers most time for its cost.

Reviews fall on counts of steps, never on the clock, so a run repeats exactly. The constants here
trade the cost of reviews against that of a poor choice; error control keeps the answer right.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from solver.simulate.discretize.time_scales import TimeScales
from solver.simulate.steppers import chebyshev as stabilised
from solver.simulate.steppers import factored
from solver.simulate.steppers.contract import SAFETY
from solver.simulate.steppers.dormand_prince import DORMAND_PRINCE
from solver.simulate.steppers.ketcheson import KETCHESON
from solver.simulate.steppers.method import HERMITE_ERROR, Method
from solver.simulate.steppers.rosenbrock import ROSENBROCK

_EVALUATIONS_PER_REVIEW = 400
"""A review takes up to twenty evaluations of its own, which is then at most 5%."""
_FEWEST_STEPS = 4
"""Between reviews. The allowed step is a running mean, which needs about that many to settle."""
_LONGEST_GAP = 16
"""In reviews, between estimates of a spectral radius that holds still. Rejections cut it short."""
_SAME_RADIUS = 0.03
"""A change that the smallest `Method.margin` still covers."""
_WORTH_SWITCHING = 1.15
"""The costs are estimates, and a change of stepper may cost a rejected step."""
_FOLDS_PER_STEP = 7
"""Times tolerance^(1/5): about twice what error control would allow growth that it could see."""
_HOPED_FOR_REACH = 2000
"""step*radius of a long step that is tried unseen. The stabilised method then takes 400 stages,
where the explicit ones take 1,500, so a success shows at once. To beat the factored method it must
be ten times as long."""
_MOST_REJECTED = 2
"""Steps of the factored method between two reviews. More show that it is unstable."""
_IN_CACHE = 30_000
"""Values in a state. Eight registers of more no longer fit in two megabytes."""
_WORTH_FACTORING = 1.5
"""Of the reach of Ketcheson's method, which is the more accurate and the more robust."""
_STIFF_REACTIONS = 5
"""Where the spectral radius is this many times that of transport, the reactions are its cause."""
_EAGERNESS = 8
"""A long step is then tried this many times sooner."""
_MOST_IMPLICIT = 12
"""Variables. The matrices of more would take more memory than all the registers do."""
_STAGE_COUNTS = sorted({round(5 * 1.2**n) for n in range(30)})
"""Round-off within a step grows as the square of the stages, so they stop near 1,000."""


class Probe(Protocol):
    """What a review may ask of the present state."""

    def spectral_radius(self) -> float: ...

    def has_traces(self) -> bool:
        """Whether infection is anywhere too rare for error control to see."""


class Progress(Protocol):
    attempts: int
    steps: int
    proposed_step: float
    log_allowed: float
    """A running mean of the logarithm of the step that would just meet the tolerance."""


@dataclass
class SelectorState:
    radius: float = 0.0
    gap: int = 1
    """Reviews between estimates of the radius; it grows while they agree."""
    wait: int = 0
    rejections: int = 0
    hold: int = 0
    """Reviews before the kind of stepper may change again; it grows if that keeps happening."""
    changes: float = 0.0
    pinned: int = 0
    """Reviews at which stability has held the steps back."""
    patience: int = 25
    may_factor: bool = True
    """Until the factored method fails, as it does where eigenvalues lie far from the axis."""
    methods: Sequence[str] = ()


class StepLimits(NamedTuple):
    tolerance: float
    change: float
    """The rate at which u' = rate*u would need the steps that error control allows."""
    radius: float
    """The spectral radius of the Jacobian."""
    scales: TimeScales
    longest: float
    """A bound on the step from any other cause."""

    def accurate_step(self, error_constant: float, error_order: int) -> float:
        return float(SAFETY * (self.tolerance / error_constant) ** (1 / error_order) / self.change)

    def stable_step(self, method: Method) -> float:
        radius = self.scales.transport if method.implicit else self.radius
        by_radius = method.real_reach / (method.margin * max(radius, 1e-300))
        return min(by_radius, self.by_drift(method.imaginary_reach), self.longest)

    def by_drift(self, imaginary_reach: float) -> float:
        if self.scales.drift == 0:
            return math.inf
        return max(imaginary_reach / self.scales.drift, 1 / self.scales.damped_drift)

    def cost(self, method: Method) -> float:
        """Of a unit of time."""
        step = self.accurate_step(method.error_constant, method.error_order)
        work = method.stage_costs[self.scales.values > _IN_CACHE] * method.evaluations
        if method.implicit:  # At each end, an evaluation for each column of J, and its factors.
            work += 2 + 2 * self.scales.components * (2 + self.scales.components / 4)
        return work / min(step, self.stable_step(method))


def longest_step(scales: TimeScales, share: float = 1) -> float:
    """Long steps through a quiet spell could pass over a short season."""
    return min(scales.t_end / (200 if scales.is_forced else 10) * share, scales.shortest_window)


class StepperSelector:
    def __init__(self, scales: TimeScales, tolerance: float) -> None:
        self.scales, self.tolerance = scales, tolerance
        self.method, self.state = DORMAND_PRINCE, SelectorState()
        self._growth_step: float = (
            _FOLDS_PER_STEP * tolerance**0.2 / max(scales.growth_rate, 1e-300)
        )
        # The bound shrinks with the tolerance, so that two runs that it holds back still differ.
        self._longest = longest_step(scales, share=min(1, (tolerance / 1e-3) ** 0.1))

    def review(self, progress: Progress, probe: Probe) -> dict[str, float]:
        """Chooses `method`, and gives the fields of the run that set its next steps."""
        state, method, tolerance = self.state, self.method, self.tolerance
        attempts, step, log_allowed = (
            progress.attempts,
            progress.proposed_step,
            progress.log_allowed,
        )
        rejected = attempts - progress.steps - state.rejections
        if method.name == factored.NAME and rejected > _MOST_REJECTED:
            state.may_factor, state.hold = False, 0
        self._update_radius(attempts - progress.steps, probe)
        if not attempts:
            step = min(self.scales.t_end / 100, 0.3 / state.radius)
            log_allowed = math.log(step)
        reach = (tolerance / method.error_constant) ** (1 / method.error_order)
        # A trace of infection may be growing unseen, say beyond a river, while all else is still.
        is_growing = self._growth_step < self._longest and probe.has_traces()
        longest = self._growth_step if is_growing else self._longest
        change = reach / math.exp(log_allowed)
        limits = StepLimits(tolerance, change, state.radius, self.scales, longest)
        hoped = self._hopeful(limits, step)
        self._choose(hoped)
        if self.method.name != method.name:
            step = hoped.accurate_step(self.method.error_constant, self.method.error_order)
            log_allowed = math.log(step)
        if self.method.name not in state.methods:
            state.methods = (*state.methods, self.method.name)
        gap = max(_FEWEST_STEPS, min(attempts, _EVALUATIONS_PER_REVIEW // self.method.evaluations))
        return {
            "proposed_step": step,
            "log_allowed": log_allowed,
            "longest_step": limits.stable_step(self.method),
            "review_at": attempts + gap,
        }

    def _choose(self, limits: StepLimits) -> None:
        state, method = self.state, cheapest(limits, self.method, self.state.may_factor)
        state.hold -= 1
        state.changes *= 0.98
        if method.name != self.method.name:
            if state.hold > 0:
                return
            state.changes += 1
            state.hold = int(1.5**state.changes) - 1
        self.method = method

    def _hopeful(self, limits: StepLimits, proposed_step: float) -> StepLimits:
        """Near its stability limit an explicit stepper's estimate is swamped by the stiff part,
        and hides how long a step could be. So, ever more seldom, a long one is simply tried."""
        state, step = self.state, min(proposed_step, limits.stable_step(self.method))
        if self.method.name == stabilised.NAME or self.method.implicit or step * limits.radius < 1:
            return limits
        state.pinned += 1
        # Where the reactions are the stiff part, a long implicit step is cheap to try.
        if state.pinned * (_EAGERNESS if _has_stiff_reactions(limits) else 1) < state.patience:
            return limits
        state.patience, state.hold = 3 * state.patience, 0
        step = limits.accurate_step(stabilised.ERROR_CONSTANT, stabilised.ERROR_ORDER)
        reach = _HOPED_FOR_REACH * (10 if self.method.name == factored.NAME else 1)
        slowing = min(1, step * limits.radius / reach)
        return limits._replace(change=limits.change * slowing)

    def _update_radius(self, rejections: int, probe: Probe) -> None:
        state = self.state
        troubled, state.rejections = rejections > state.rejections + 1, rejections
        state.wait -= 1
        if state.wait > 0 and not troubled:
            return
        radius = max(probe.spectral_radius(), self.scales.least_radius, 1e-3 / self.scales.t_end)
        steady = abs(radius - state.radius) < _SAME_RADIUS * radius
        state.gap = state.wait = min(4 * state.gap, _LONGEST_GAP) if steady else 2
        state.radius = radius


def _has_stiff_reactions(limits: StepLimits) -> bool:
    is_stiff = limits.radius > _STIFF_REACTIONS * limits.scales.transport
    return is_stiff and limits.scales.components <= _MOST_IMPLICIT


def cheapest(limits: StepLimits, present: Method, may_factor: bool) -> Method:
    costs = {method: limits.cost(method) for method in (DORMAND_PRINCE, KETCHESON)}
    # Only the eigenvalues of plain diffusion are known to lie near enough to the axis.
    if may_factor and limits.scales.transport < math.inf and not limits.scales.drift:
        wanted = min(limits.accurate_step(HERMITE_ERROR, 4), limits.longest) * limits.radius
        count = min(
            factored.REACHES, key=lambda n: n / min(wanted, factored.REACHES[n] / factored.MARGIN)
        )
        if wanted > _WORTH_FACTORING * KETCHESON.real_reach:
            costs[factored.factored(count)] = limits.cost(factored.factored(count))
    if _has_stiff_reactions(limits):
        costs[ROSENBROCK] = limits.cost(ROSENBROCK)
    accurate = limits.accurate_step(stabilised.ERROR_CONSTANT, stabilised.ERROR_ORDER)
    step = min(accurate, limits.by_drift(1), limits.longest)
    needed = math.sqrt(stabilised.MARGIN * limits.radius * step / stabilised.REACH)
    stages = _STAGE_COUNTS[min(bisect_left(_STAGE_COUNTS, needed), len(_STAGE_COUNTS) - 1)]
    # A table is built only if it has a chance, since long ones take a while.
    if stabilised.PARTS * stages / step < min(costs.values()):
        method = stabilised.chebyshev(stages)
        costs[method] = limits.cost(method)
    best = min(costs, key=costs.__getitem__)
    if present.name == factored.NAME and not may_factor:
        return best
    hurdle = 1 if best.name == present.name else _WORTH_SWITCHING
    return best if costs[best] * hurdle < (costs.get(present) or limits.cost(present)) else present


def method_named(name: str, evaluations: int) -> Method:
    if name == stabilised.NAME:
        return stabilised.chebyshev(evaluations // stabilised.PARTS)
    if name == factored.NAME:
        return factored.factored(evaluations)
    return {method.name: method for method in (DORMAND_PRINCE, KETCHESON, ROSENBROCK)}[name]
