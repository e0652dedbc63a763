"""The characteristic matrix of a model at a uniform steady state.

    Delta(rate, exponent) = rate*Identity - sum over terms of matrix*(product of its factors)

is singular exactly when exp(rate*t + exponent*x) solves the linearised equations.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgebal
from scipy.sparse.csgraph import breadth_first_order, connected_components

from solver.arrays import Flags, Parameters, Reals
from solver.errors import InputError
from solver.linear.characteristic.expansion import Expansion, expansion_of
from solver.linear.characteristic.stage_modes import StageMode, stage_modes
from solver.model.model import Model
from solver.model.operators import operator_of
from solver.model.operators.contact import ContactKernel
from solver.model.operators.delays import Distribution
from solver.model.operators.operator import Operator, product, product_and_slope

Memory = tuple[Distribution, ...]
# cos(pi/2) is 6e-17 in floating point, which would leave a drift across the wave.
_ON_AXIS = 1e-15
# Stands for a zero that must be inverted. Its reciprocal can be squared without overflow.
_TINY = 1e-150
# A few units in the last place: about the least shift that changes a matrix's largest entry.
_OFF_ROOT = 1e-15


@dataclass(frozen=True)
class WaveDirection:
    """A wave's coordinate runs at `angle` radians from the x axis."""

    dimensions: int = 1
    angle: float = 0.0

    @property
    def unit_vector(self) -> tuple[float, ...]:
        """With exact zeros along the axes."""
        x, y = (
            0.0 if abs(v) < _ON_AXIS else v for v in (math.cos(self.angle), math.sin(self.angle))
        )
        return (x, y)[: self.dimensions]

    def reversed(self) -> "WaveDirection":
        return WaveDirection(self.dimensions, self.angle + math.pi)


RIGHTWARD = WaveDirection()
LEFTWARD = RIGHTWARD.reversed()


class NotDifferentiableError(InputError):
    """The equations have no derivative at the state, so there is no linear theory of it."""


class Term(NamedTuple):
    memory: Memory
    """Factors in the rate."""
    space: tuple[Operator, ...]
    """Factors in the exponent."""
    matrix: Reals

    @property
    def order(self) -> int:
        return sum(factor.order for factor in self.space)

    @property
    def kernels(self) -> list[ContactKernel]:
        return [factor for factor in self.space if isinstance(factor, ContactKernel)]


@dataclass(frozen=True, eq=False)
class Characteristic:
    """Rates and exponents may be arrays that broadcast; matrices take the last two axes."""

    names: tuple[str, ...]
    terms: tuple[Term, ...]
    """The first has no factors."""
    units: Reals
    """A block measures each variable in a unit of its own, so that its entries are comparable."""
    stages: tuple[StageMode, ...] = ()
    """The roots that the model's stages of fixed length add, which are not the population's."""

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def memories(self) -> tuple[Memory, ...]:
        """The distinct products of factors in the rate. The first is empty."""
        return tuple(dict.fromkeys(term.memory for term in self.terms))

    @cached_property
    def lag(self) -> float:
        """The longest reach of delays and windows into the past."""
        return max(sum(f.lag for f in memory) for memory in self.memories)

    @cached_property
    def poles(self) -> dict[float, float]:
        """The rates at which a memory's factor is infinite, each with its highest order."""
        pairs = [pair for memory in self.memories for f in memory for pair in f.poles.items()]
        return dict(sorted(pairs, key=lambda pair: pair[1]))

    @cached_property
    def singularities(self) -> dict[float, float]:
        """Those, and the branch points at which one is."""
        pairs = [pair for m in self.memories for f in m for pair in f.singularities.items()]
        return dict(sorted(pairs, key=lambda pair: pair[1]))

    @cached_property
    def cut(self) -> float:
        """Left of this rate the matrix jumps across the real axis."""
        return max((f.cut for memory in self.memories for f in memory), default=-math.inf)

    @cached_property
    def tail_rate(self) -> float:
        """The delays' own tails fade as exp(tail_rate*t), whatever the roots."""
        return max((f.tail_rate for memory in self.memories for f in memory), default=-math.inf)

    @cached_property
    def least_rate(self) -> float:
        """Leading roots are sought only to the right of this."""
        return max((f.least_rate for memory in self.memories for f in memory), default=-math.inf)

    @cached_property
    def strip(self) -> float:
        """The matrix exists only for decay rates, -Re exponent, below this."""
        return min((f.strip for term in self.terms for f in term.kernels), default=np.inf)

    @property
    def moves(self) -> bool:
        return any(term.space for term in self.terms)

    @property
    def drifts(self) -> bool:
        """Whether a wave and its mirror image differ."""
        return any(t.order % 2 or not all(f.is_even for f in t.kernels) for t in self.terms)

    def matrix(self, rate: Any, exponent: Any) -> Any:
        total = _stacked(rate + 0 * exponent) * np.eye(self.size)
        for memory, space, matrix in self.terms:
            total = total - _stacked(product(memory, rate) * product(space, exponent)) * matrix
        return total

    def with_slopes(self, rate: Any, exponent: Any) -> tuple[Any, Any, Any]:
        """Delta, and its derivatives by the rate and by the exponent."""
        identity = np.eye(self.size)
        total = _stacked(rate + 0 * exponent) * identity - self.terms[0].matrix
        by_exponent = np.zeros_like(total)
        by_rate = by_exponent + identity
        for memory, space, matrix in self.terms[1:]:
            past, past_slope = product_and_slope(memory, rate)
            around, around_slope = product_and_slope(space, exponent)
            total = total - _stacked(past * around) * matrix
            if memory:
                by_rate = by_rate - _stacked(past_slope * around) * matrix
            if space:
                by_exponent = by_exponent - _stacked(past * around_slope) * matrix
        return total, by_rate, by_exponent

    def log_slopes(self, rate: Any, exponent: Any) -> tuple[Any, Any]:
        """The derivatives of log det Delta by the rate and by the exponent: huge near a root.

        d log det Delta = trace(Delta^-1 dDelta), which is Jacobi's formula.
        """
        matrix, by_rate, by_exponent = self.with_slopes(rate, exponent)
        inverse = _inverse(matrix).swapaxes(-1, -2)
        return (inverse * by_rate).sum((-1, -2)), (inverse * by_exponent).sum((-1, -2))

    def log_slope_in_rate(self, rate: Any, exponent: Any) -> Any:
        """The first of `log_slopes` alone, which is all that a search for roots in time needs."""
        identity = np.eye(self.size)
        total = _stacked(rate + 0 * exponent) * identity - self.terms[0].matrix
        by_rate = identity
        for memory, space, matrix in self.terms[1:]:
            past, past_slope = product_and_slope(memory, rate)
            around = product(space, exponent)
            total = total - _stacked(past * around) * matrix
            if memory:
                by_rate = by_rate - _stacked(past_slope * around) * matrix
        return (_inverse(total).swapaxes(-1, -2) * by_rate).sum((-1, -2))

    def by_memory(self, exponent: Any) -> Any:
        """The matrix that multiplies each of `memories`, along the first axis."""
        shape = (len(self.memories), *np.shape(exponent), self.size, self.size)
        total = np.zeros(shape, np.result_type(exponent, float))
        for memory, space, matrix in self.terms:
            total[self.memories.index(memory)] += _stacked(product(space, exponent)) * matrix
        return total

    def residual(self, rate: complex, exponent: complex) -> float:
        """How far Delta is from singular, relative to the size of its terms.

        It is the least singular value, over |rate| plus the largest entry of each term.
        """
        size = abs(rate) + sum(
            abs(product(memory, rate) * product(space, exponent)) * np.abs(matrix).max()
            for memory, space, matrix in self.terms
        )
        if not np.isfinite(size):
            return np.inf
        least = np.linalg.svd(self.matrix(rate, exponent), compute_uv=False)[-1]
        return float(least / size) if size else 0.0

    def rounding(self, rate: Any, exponent: Any) -> Any:
        """The relative round-off in det Delta: above 1 where it cannot be told from zero.

        An error of eps*gross in each entry changes log det by up to eps*sum(|Delta^-T|*gross),
        where gross adds the moduli of the entry's terms.
        """
        gross = _stacked(np.abs(rate + 0 * exponent)) * np.eye(self.size)
        for memory, space, matrix in self.terms:
            factor = product(memory, rate) * product(space, exponent)
            gross = gross + np.abs(_stacked(factor) * matrix)
        inverse = _inverse(self.matrix(rate, exponent)).swapaxes(-1, -2)
        return np.finfo(float).eps * (np.abs(inverse) * gross).sum((-1, -2))

    def blocks(self, containing: Iterable[str] | None = None) -> list["Characteristic"]:
        """Groups of variables that each affect all the others: det Delta is their product.

        They are the strong components of its graph, in whose order Delta is block triangular.
        Splitting keeps equal roots of different groups simple, and a neutral root of one group
        from hiding the others.
        """
        wanted = set(self.names if containing is None else containing)
        return [
            self._block(members)
            for members in _components(self._coupled().tobytes(), self.size)
            if any(self.names[index] in wanted for index in members)
        ]

    def sources(self, name: str) -> set[str]:
        """The variables that affect this one, directly or through others."""
        found = breadth_first_order(self._coupled(), self.names.index(name))[0]
        return {self.names[index] for index in found}

    def _coupled(self) -> Flags:
        return np.asarray(sum(np.abs(term.matrix) for term in self.terms) != 0)

    def _block(self, members: list[int]) -> "Characteristic":
        names = tuple(self.names[index] for index in members)
        cut = np.array([term.matrix for term in self.terms])[:, members][:, :, members]
        if not np.isfinite(cut).all():
            row, column = np.argwhere(~np.isfinite(cut))[0][1:]
            raise NotDifferentiableError(
                f"The equation for {names[row]} has no derivative with respect to "
                f"{names[column]} at this state, so it cannot be linearised there.",
                "state",
            )
        used = np.count_nonzero(cut, axis=(1, 2)).tolist()
        terms = [
            Term(term.memory, term.space, cut[index])
            for index, term in enumerate(self.terms)
            if index == 0 or used[index]
        ]
        stages = tuple(mode for mode in self.stages if mode.name in names)
        block = Characteristic(names, tuple(terms), self.units[members], stages)
        return block._balanced() if len(members) > 1 else block

    def _balanced(self) -> "Characteristic":
        """In these units the entries no longer depend on whether people are counted in millions.

        A diagonal similarity makes the norms of rows and columns alike: LAPACK's gebal, as
        described in SciPy's docs of matrix_balance, after Parlett and Reinsch (1969).
        """
        sizes = [abs(product(term.memory, 0.0)) * np.abs(term.matrix) for term in self.terms]
        pairs = list(zip(self.terms, sizes, strict=True))
        rate_scale = max(size.diagonal().max() for term, size in pairs if not term.order)
        wavenumbers = [
            (rate_scale / size.diagonal().max()) ** (1 / term.order)
            for term, size in pairs
            if term.order and rate_scale and size.diagonal().any()
        ]
        wavenumber = min(wavenumbers, default=1.0)
        coupling = sum(size * wavenumber**term.order for term, size in pairs)
        if not np.isfinite(coupling).all():
            return self
        units = dgebal(coupling * (1 - np.eye(self.size)), scale=1, permute=0)[3]
        terms = (term._replace(matrix=term.matrix * units / units[:, None]) for term in self.terms)
        return replace(self, terms=tuple(terms), units=self.units * units)


def linearise(
    model: Model, parameters: Parameters, state: Reals, direction: WaveDirection = RIGHTWARD
) -> Characteristic:
    """The characteristic matrix at `state`, which holds a value for each variable in order."""
    expansion = expansion_of(model)
    if expansion.on_kink(state, parameters):
        raise NotDifferentiableError(
            "This state lies on a corner or a jump of abs, min, max, sign or step, so the "
            "equations have no derivative there and cannot be linearised.",
            "state",
        )
    terms = linear_terms(expansion, parameters, state, direction)
    stages = stage_modes(model, parameters, state)
    return Characteristic(model.variables, terms, np.ones(len(state)), stages)


def operator_factors(
    expansion: Expansion, numbers: Sequence[Sequence[float]], direction: WaveDirection
) -> list[Operator]:
    return [
        operator_of(use).at(extents, direction.unit_vector)
        for use, extents in zip(expansion.operators, numbers, strict=True)
    ]


def linear_terms(
    expansion: Expansion, parameters: Parameters, state: Reals, direction: WaveDirection = RIGHTWARD
) -> tuple[Term, ...]:
    """An expansion's terms in numbers, without the factors that are always zero or one."""
    matrices, numbers = expansion.evaluate(state, parameters)
    factors = operator_factors(expansion, numbers, direction)
    merged: dict[tuple[Memory, tuple[Operator, ...]], Reals] = {}
    for chain, matrix in zip(expansion.chains, matrices, strict=True):
        links = [factors[index] for index in chain]
        if any(f.extent == 0 and not f.factor(0.0) for f in links):
            continue
        links = sorted((f for f in links if f.extent != 0), key=lambda f: (f.name, f))
        memory = tuple(f for f in links if isinstance(f, Distribution))
        key = memory, tuple(f for f in links if not isinstance(f, Distribution))
        merged[key] = merged[key] + matrix if key in merged else matrix
    return tuple(Term(*key, matrix) for key, matrix in merged.items())


def _stacked(values: Any) -> Any:
    return np.asarray(values)[..., None, None]


def _inverse(matrix: Any) -> Any:
    """Newton's method does land exactly on roots, so a singular matrix is moved off them."""
    if matrix.shape[-1] == 1:
        return 1 / np.where(matrix == 0, _TINY, matrix)
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        singular = ~(np.abs(np.linalg.slogdet(matrix).sign) > 0)
        shift = _OFF_ROOT * np.abs(matrix).max((-1, -2)) + _TINY
        moved = matrix + _stacked(singular * shift) * np.diag(1 + np.arange(matrix.shape[-1]) / 7)
        usable = np.abs(np.linalg.slogdet(moved).sign) > 0
        inverse = np.linalg.inv(np.where(_stacked(usable), moved, np.eye(matrix.shape[-1])))
        return np.where(_stacked(usable), inverse, np.nan)


@lru_cache(maxsize=1024)
def _components(coupled: bytes, size: int) -> list[list[int]]:
    graph = np.frombuffer(coupled, dtype=bool).reshape(size, size)
    count, labels = connected_components(graph, connection="strong")
    return sorted(np.flatnonzero(labels == label).tolist() for label in range(count))
