"""Finding the non-negative zeros of a model's uniform equations.

Newton's method solves log(gains/losses) = 0 for the logarithms of the variables. That system is
close to linear over many orders of magnitude, whatever the units, and keeps every class positive.
States with empty classes are sought separately, for each set of classes that can stay empty.

Each step solves (J'J + damping)*step = -J'r for the residuals r and their Jacobian J, which is the
Gauss-Newton method, and is cut to a trust radius.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np

from solver.arrays import Flags, Parameters, Reals
from solver.heartbeat import heartbeat
from solver.linear.characteristic.expansion import kinks
from solver.linear.characteristic.uniform import StateFunction, uniform
from solver.linear.equilibria.balance import equation_balance, is_steady, stock_balance
from solver.linear.equilibria.conservation import conservation_laws, sample_states
from solver.model.model import Model
from solver.model.terms import TooManyTermsError, multiplied_out

# Enough for six strains that can each be absent. With more, the answer carries a warning.
MAX_SUPPORTS = 64
# Starts for each set of classes. More would find smaller basins, in proportionally more time.
_STARTS = 48
# Bounds the time on a start that wanders. At a fold steps only halve, so dozens are needed.
_ITERATIONS = 80
# One from the wide starts, and then up to three round the states that the last one found.
_ROUNDS = 4
# Past exp(+-200) a start has run off, and a product of four classes would overflow.
_LOG_RANGE = 200.0
# The damping hides singular values below 1e-7, and with them misses of that size.
_NEAR = 1e-6
# The search accepts a miss of 1e-11, so a term or a slope below this share goes unseen.
_UNSEEN = 1e-10
# The miss in log(gains/losses) that counts as zero. It leaves room for round-off in long sums.
_SOLVED = 1e-11
# Elasticities are of order 1, so a smaller singular value of theirs is round-off.
_SINGULAR = 1e-12
# Round-off in a residual. Over the least singular value, it is the error of the state.
_RESIDUAL_NOISE = 1e-14
# States within this relative distance are one: ten times the last step that is accepted.
_SAME_STATE = 1e-6
# Only below this singular value can a state's error be large enough to hide a twin.
_NEAR_FOLD = 1e-5
# The share added to the diagonal of J'J: a little above its round-off, so that it stays regular.
_DAMPING = 1e-14
# A miss that changes by less than this share a step is level: all the steps would not shift it.
_LEVEL = 1e-7
# A step that is shorter creeps. One that crosses a plateau is as long as its trust radius.
_CREEPING = 0.1
# A start is given up after resting for so many steps in a row, since one may be chance.
_RESTS = 3


@dataclass(frozen=True)
class Totals:
    """Conserved totals, `laws` @ stocks, and the values that they must keep."""

    laws: Reals
    values: Reals


@dataclass(frozen=True)
class SteadyState:
    values: Reals
    isolated: bool
    """False if it is one of a line or surface of steady states that no total singles out."""
    uncertainty: float = 0.0
    """If several states meet here, as at a fold: the relative distance that round-off hides."""


class SteadySearch:
    def __init__(self, model: Model, parameters: Parameters, totals: Totals | None) -> None:
        self._model, self._parameters, self._totals = model, parameters, totals
        self._size = len(model.variables)
        self._found: list[SteadyState] = []
        self._basins: list[float] = []
        self._resolutions: list[float] = []
        """Within these relative distances, another state is one already found."""
        self.exhaustive = True
        """False if there were too many sets of classes that can stay empty to try them all."""

    @np.errstate(all="ignore")
    def states(self, needed: Flags, among: Flags | None = None) -> list[SteadyState]:
        """The steady states with at least one of the variables `needed`, and only those `among`."""
        among = np.ones(self._size, bool) if among is None else among
        supports = self._supports(needed, among)
        supports = [one for one in supports if (one & needed).any() and not (one & ~among).any()]
        starts = [np.where(support[:, None], _wide_starts(self._size), 0.0) for support in supports]
        for _ in range(_ROUNDS):
            known = len(self._found)
            if starts:
                self._solve(np.hstack(starts))
            starts = self._starts_near(known)
        return [steady for steady in self._found if steady.values[needed].any()]

    def _supports(self, needed: Flags, among: Flags) -> list[Flags]:
        """Every set of classes that can be present while the others stay empty."""
        if self._size == 1:
            return [needed]
        singles = np.eye(self._size, dtype=bool)
        found: dict[bytes, Flags] = {}
        frontier = np.vstack([among, singles[needed]])
        while len(frontier):
            heartbeat()
            closed = {support.tobytes(): support for support in self._closures(frontier)}
            new = [support for key, support in closed.items() if key not in found]
            found |= closed
            if len(found) > MAX_SUPPORTS:
                self.exhaustive = False
                break
            frontier = np.array([old | single for old in new for single in singles[among & ~old]])
        return list(found.values())[:MAX_SUPPORTS]

    def _closures(self, supports: Flags) -> Flags:
        """Add each class that those present would fill."""
        samples = sample_states(self._size)[:, :8, None]
        while True:
            sides = equation_balance(self._model)(samples * supports.T[:, None], self._parameters)
            quiet = np.abs(sides[0] - sides[1]) <= 1e-14 * sides[0]
            grown: Flags = supports | ~quiet.all(axis=1).T
            if (grown == supports).all():
                return grown
            supports = grown

    def _starts_near(self, known: int) -> list[Reals]:
        """Starts around and between new states, since neighbours have narrow basins."""
        new = [steady.values for steady in self._found[known:] if steady.isolated][:16]
        starts = [state[:, None] * _near_factors(self._size) for state in new]
        shares = np.linspace(0, 1, 9)[1:-1]
        for one, other in combinations([steady.values for steady in self._found[:16]], 2):
            if new and ((one > 0) == (other > 0)).all():
                starts.append(one[:, None] ** shares * other[:, None] ** (1 - shares))
            elif new:  # Classes that each persist without the other may also live together.
                starts.append(np.outer(one, shares[::3]) + np.outer(other, 1 - shares[::3]))
        return starts

    def _solve(self, states: Reals) -> None:
        """Newton's method from every column at once, each with a trust radius of its own."""
        radius = np.full(states.shape[1], 4.0)
        previous, last_length = np.full((2, states.shape[1]), np.inf)
        rested = np.zeros(states.shape[1], int)
        for left in range(_ITERATIONS, 0, -1):
            heartbeat()
            residual, jacobian = self._system(states)
            error = np.sqrt((residual * residual).sum(axis=1))
            step = _gauss_newton_step(residual, jacobian)
            if self._size > 1 and (near := error < _NEAR).any():
                step[:, near] = _undamped_step(residual[near], jacobian[near])
            length = np.abs(step).max(axis=0)
            radius = np.where(error < previous, np.minimum(1.5 * radius, 8.0), radius / 3)
            states = states * np.exp(np.clip(step, -radius, radius))
            # Close to a threshold, round-off keeps the steps from getting any shorter.
            solved = (error < _SOLVED) & (length < np.where(error < 1e-15, 1e-4, 1e-7))
            if solved.any():
                self._record(states[:, solved], jacobian[solved])
            going = ~solved & (length > 1e-13) & (radius > 1e-2) & np.isfinite(error)
            going &= (np.abs(np.log(states + (states == 0))) < _LOG_RANGE).all(axis=0)
            going &= ~(self._known(states, self._basins) & (length < 1e-2))
            rested = (rested + 1) * _is_resting(error, previous, length, last_length, left)
            going &= rested < _RESTS
            if not going.any():
                return
            states, radius, previous = states[:, going], radius[going], error[going]
            last_length, rested = length[going], rested[going]

    def _system(self, states: Reals) -> tuple[Reals, Reals]:
        """Residuals and their Jacobian in the logarithms, with the states along the first axis."""
        sides, slopes = equation_balance(self._model).with_slopes(states, self._parameters)
        if self._totals is not None:
            totals, total_slopes = self._total_sides(self._totals, states)
            sides = np.concatenate([sides, totals], axis=1)
            slopes = np.concatenate([slopes, total_slopes], axis=2)
        is_idle = (sides[0] == 0) & (sides[1] == 0)
        residual = np.where(is_idle, 0.0, np.log(sides[0] / sides[1]))
        jacobian = slopes[:, 0] / sides[0]
        jacobian -= slopes[:, 1] / sides[1]
        jacobian *= states[:, None]
        jacobian[~np.isfinite(jacobian)] = 0.0
        return residual.T, jacobian.T

    def _total_sides(self, totals: Totals, states: Reals) -> tuple[Reals, Reals]:
        stocks, slopes = stock_balance(self._model).with_slopes(states, self._parameters)
        up, down = np.maximum(totals.laws, 0), np.maximum(-totals.laws, 0)
        targets = np.maximum([-totals.values, totals.values], 0)[..., None]
        slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        return up @ stocks + down @ stocks[::-1] + targets, up @ slopes + down @ slopes[:, ::-1]

    def _known(self, states: Reals, tolerances: Iterable[float]) -> Flags:
        known = np.zeros(states.shape[1], bool)
        for steady, tolerance in zip(self._found, tolerances, strict=False):
            values = steady.values[:, None]
            known |= (np.abs(states - values) <= tolerance * values).all(axis=0)
        return known

    def _record(self, states: Reals, jacobians: Reals) -> None:
        # A class that affects no balance has been heading for zero, where logarithms cannot go.
        influence = np.abs(jacobians).max(axis=1).T
        emptied = np.where(influence < _SOLVED, 0.0, states)
        if (emptied != states).any():
            steady = np.abs(self._system(emptied)[0]).max(axis=1) < 1e-10
            states = np.where(steady, emptied, states)
        while (fresh := np.flatnonzero(~self._known(states, self._resolutions))).size:
            state, jacobian = states[:, fresh[0]], jacobians[fresh[0]]
            states, jacobians = states[:, fresh[1:]], jacobians[fresh[1:]]
            present = state > 0
            singular = np.linalg.svd(jacobian[:, present], compute_uv=False)
            isolated = bool((singular > _SINGULAR).all())
            twins = (
                not one.isolated and ((one.values > 0) == present).all() for one in self._found
            )
            if (isolated or not any(twins)) and self._is_confirmed(state, jacobian, isolated):
                uncertainty = self._uncertainty(state, jacobian) if isolated else 0.0
                self._found.append(SteadyState(state, isolated, uncertainty))
                # Near a fold the Jacobian is nearly singular, and the twin state as near.
                self._basins.append(min(1e-3, 0.1 * singular.min(initial=1.0)))
                error = _RESIDUAL_NOISE / singular.min(initial=1.0) if isolated else 0.0
                self._resolutions.append(max(_SAME_STATE, uncertainty, error))

    def _uncertainty(self, state: Reals, jacobian: Reals) -> float:
        """Zero unless the least singular value changes within the state's own uncertainty."""
        present = state > 0
        _, singular, directions = np.linalg.svd(jacobian[:, present])
        if singular.min(initial=1.0) > _NEAR_FOLD:
            return 0.0
        error, moved = min(_RESIDUAL_NOISE / singular[-1], 1e-3), state.copy()
        moved[present] *= np.exp(error * directions[-1])
        beside = np.linalg.svd(self._system(moved[:, None])[1][0][:, present], compute_uv=False)
        return float(10 * error) if abs(beside[-1] / singular[-1] - 1) > 0.1 else 0.0

    def _is_confirmed(self, state: Reals, jacobian: Reals, isolated: bool) -> bool:
        known = self._model, self._parameters, state
        return is_steady(*known) and (isolated or is_true_family(*known, jacobian[: self._size]))


def _is_resting(
    error: Reals, previous: Reals, length: Reals, last_length: Reals, left: int
) -> Flags:
    """Whether each start has settled where the miss is least, but not zero.

    Below a threshold most do, with some classes too rare to matter. The damped step s is then
    proportional to those classes, so one that grows brings them back in 1/s steps. Such a start
    goes on if that many are `left`.
    """
    is_level = np.abs(error - previous) < _LEVEL * error + _SOLVED
    may_return = (length > last_length) & (length * left > 1)
    return (error > _NEAR) & is_level & (length < _CREEPING) & ~may_return


def _gauss_newton_step(residual: Reals, jacobian: Reals) -> Reals:
    """Least squares, damped just enough to cope with empty classes and lines of solutions."""
    transposed = np.ascontiguousarray(jacobian.swapaxes(1, 2))  # Or NumPy would not use BLAS.
    normal = transposed @ np.ascontiguousarray(jacobian)
    diagonal = normal.reshape(len(normal), -1)[:, :: normal.shape[1] + 1]
    diagonal += _DAMPING * diagonal + 1e-200
    pull = transposed @ np.where(np.isfinite(residual), residual, 0.0)[..., None]
    step = pull / normal if normal.shape[1] == 1 else np.linalg.solve(normal, pull)
    return np.asarray(-step[..., 0].T)


def _undamped_step(residual: Reals, jacobian: Reals) -> Reals:
    """At a threshold the Jacobian is nearly singular, and a damped step is short anywhere."""
    return np.asarray(-(np.linalg.pinv(jacobian, 1e-13) @ residual[..., None])[..., 0].T)


@lru_cache(maxsize=64)
def _wide_starts(size: int) -> Reals:
    """From 1e-10 to 1e10, densest near 1; alternately with like and with unlike classes."""
    common = np.sinh(np.linspace(-2.8, 2.8, _STARTS)) * 2.8
    spread = np.resize([0.5, 2.0, 5.0], _STARTS) * (size > 1)
    starts: Reals = np.exp(
        common + spread * np.random.default_rng(1).standard_normal((size, _STARTS))
    )
    return starts


@lru_cache(maxsize=64)
def _near_factors(size: int) -> Reals:
    reach = np.geomspace(0.02, 4, 8 if size == 1 else 24)
    directions = np.random.default_rng(2).standard_normal((size, len(reach)))
    offsets = directions / np.abs(directions).max(axis=0) * reach
    factors: Reals = np.exp(np.hstack([offsets, -offsets]))
    return factors


def is_true_family(model: Model, parameters: Parameters, state: Reals, elasticities: Reals) -> bool:
    """Whether a state that does not look isolated lies on a true line of steady states.

    Far out, `1 - I/(m + I)` rounds to zero and `exp(-v)` underflows, so gains and losses come out
    equal over a whole region. Such a false state owes its balance to digits that were lost.
    `elasticities` is the Jacobian of log(gains/losses) by the logarithms of the variables.
    """
    present = state != 0
    laws = conservation_laws(model, parameters, among=present, empty=~present)
    singular = np.linalg.svd(elasticities[present][:, present], compute_uv=False)
    if np.count_nonzero(singular <= _SINGULAR) <= len(laws):
        return True
    balanced: Flags = ~present | laws[np.count_nonzero(laws, axis=1) == 1].any(axis=0)
    for row in np.flatnonzero(~balanced).tolist():
        is_flat = np.abs(elasticities[row]).max() < _UNSEEN
        if (is_flat and not kinks([model.equations[row]])) or _hides_a_term(
            _term_sizes(model, row)(state, parameters)
        ):
            return False
    return True


def _hides_a_term(sizes: Reals) -> bool:
    sizes = np.abs(sizes[sizes != 0])
    return bool((sizes < _UNSEEN * sizes.sum()).any())


@lru_cache(maxsize=256)
def _term_sizes(model: Model, row: int) -> StateFunction:
    try:
        (terms,) = multiplied_out(uniform([model.equations[row]]))
    except TooManyTermsError:
        terms = []
    return StateFunction(model, [term.size for term in terms])
