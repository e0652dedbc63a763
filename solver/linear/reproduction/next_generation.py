"""R0: the spectral radius of the next-generation matrix F/V at the disease-free state.

Near a rate s of zero, the infected rows of the characteristic matrix are s + V(s) - F(s). In a
stage of fixed length without deaths a row of both V(0) and F(0) is zero. That row is divided by s,
which gives the stage's integral form: E' = f - delay(f, tau) becomes E = tau*f.

F holds the new infections and V all other transitions, and R0 = rho(F V^-1): as stated in
Wikipedia's "Next-generation matrix", after Diekmann, Heesterbeek and Metz (1990) and van den
Driessche and Watmough (2002). V must be an M-matrix, which says that each infection ends.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from solver.arrays import Parameters, Reals
from solver.linear.characteristic.expansion import Expansion, expansion_of
from solver.linear.characteristic.matrix import linearise
from solver.linear.equilibria.conservation import dependencies
from solver.linear.reproduction.new_infections import Contribution, Splittings
from solver.linear.reproduction.response import Response, uniform_response
from solver.linear.spectrum.bounds import is_m_matrix
from solver.model.expression import ZERO, Expr
from solver.model.model import Model
from solver.model.terms import TooManyTermsError, total_of

# Relative to the terms of an entry, what is left below this is round-off.
_ROUND_OFF = 1e-14
# With R0 closer to 1 than this, round-off decides the sign of the invasion rate.
_AT_THRESHOLD = 1e-9


class NoReproductionNumberError(Exception):
    """The message says why."""


@dataclass(frozen=True)
class NextGeneration:
    names: tuple[str, ...]
    new_infections: Reals
    transitions: Reals
    r0: float
    terms: dict[str, Expr]
    """For each class that has any, the part of its equation that gave `new_infections`."""


@np.errstate(all="ignore")
def next_generation(
    model: Model, parameters: Parameters, state: Reals, invasion_rate: float | None
) -> NextGeneration:
    """Raises NoReproductionNumberError unless R0 is above 1 exactly when infection grows.

    Without an `invasion_rate`, that check is the caller's.
    """
    blocks = linearise(model, parameters, state).blocks(model.infected)
    names = tuple(n for n in model.variables if any(n in block.names for block in blocks))
    whole = _infected_part(model, expansion_of(model), parameters, state, names)
    without_terms = None
    ways = [] if model.new_infections is None else [_named_split]
    if not model.source.new_infections:  # The equations may hold infections beside the flows.
        ways.append(_read_splits)
    for births, terms in (split for way in ways for split in way(model, parameters, state, names)):
        if (matrices := _matrices(births, whole)) is None:
            continue
        r0 = float(np.abs(np.linalg.eigvals(np.linalg.solve(matrices[1], matrices[0]))).max())
        found = NextGeneration(names, *matrices, r0, _by_class(names, terms))
        if found.terms:
            return _confirmed(found, invasion_rate)
        without_terms = without_terms or found
    if without_terms is not None:
        return _confirmed(without_terms, invasion_rate)
    if model.source.new_infections:
        raise NoReproductionNumberError(
            "With these new_infections there is no finite R0: they must not be negative, and "
            "under the rest of the equations each infection must end. Use invasion_rate."
        )
    raise NoReproductionNumberError(
        "The linearised equations do not split into new infections and transitions under which "
        "each infection ends, so there is no finite R0. Use invasion_rate, or name the terms in "
        '"new_infections".'
    )


def _confirmed(found: NextGeneration, invasion_rate: float | None) -> NextGeneration:
    if invasion_rate is None:
        return found
    if abs(found.r0 - 1) > _AT_THRESHOLD and (found.r0 > 1) != (invasion_rate > 0):
        raise NoReproductionNumberError(
            f"R0 failed its check, and is not given: it is {'above' if found.r0 > 1 else 'below'} "
            f"1, but a small infection {'grows' if invasion_rate > 0 else 'does not grow'}. "
            "Use invasion_rate."
        )
    return found


def _read_splits(
    model: Model, parameters: Parameters, state: Reals, names: tuple[str, ...]
) -> Iterator[tuple[Response, list[Expr]]]:
    """The new infections of each reading in turn, and their terms in each equation."""
    try:
        splittings = Splittings(model, parameters, state, names)
    except TooManyTermsError:
        raise NoReproductionNumberError(
            "Multiplied out, the equations have too many terms to find the new infections "
            'among them. Name those in "new_infections".'
        ) from None
    for rates in splittings:
        terms = [total_of(splittings.terms(rates, row)) for row in range(len(names))]
        yield _summed(rates, len(names)), terms


def _named_split(
    model: Model, parameters: Parameters, state: Reals, names: tuple[str, ...]
) -> Iterator[tuple[Response, list[Expr]]]:
    """Those that the model names, with their delayed copies if it can be multiplied out."""
    named = dict(zip(model.variables, model.new_infections or (), strict=True))
    births = _infected_part(model, _named_expansion(model), parameters, state, names)
    terms = [named[name] for name in names]
    with suppress(TooManyTermsError):
        splittings = Splittings(model, parameters, state, names)
        delayed_copies = splittings.delayed_copies()
        births = Response(*np.add(births, _summed(delayed_copies, len(names))))
        terms = [
            term + total_of(splittings.terms(delayed_copies, row)) for row, term in enumerate(terms)
        ]
    yield births, terms


def _by_class(names: Sequence[str], terms: Sequence[Expr]) -> dict[str, Expr]:
    return {name: term for name, term in zip(names, terms, strict=True) if term is not ZERO}


@lru_cache(maxsize=256)
def _named_expansion(model: Model) -> Expansion:
    return Expansion(model, model.new_infections or ())


def _infected_part(
    model: Model, expansion: Expansion, parameters: Parameters, state: Reals, names: Sequence[str]
) -> Response:
    members = [model.variables.index(name) for name in names]
    return Response(*np.array(uniform_response(expansion, parameters, state, members))[:, members])


def _summed(rates: Sequence[Contribution], size: int) -> Response:
    totals = np.zeros((3, size, size))
    for rate in rates:
        totals[:, rate.row, rate.column] += rate.value, rate.moment, abs(rate.value)
    return Response(*totals)


def _matrices(births: Response, whole: Response) -> tuple[Reals, Reals] | None:
    """F and V; None unless infection is never negative, and ends if nobody is newly infected."""
    if not np.isfinite([births, whole]).all():
        return None
    gross, identity = births.gross + whole.gross, np.eye(len(whole.value))
    new, moves = (
        np.where(np.abs(matrix) > _ROUND_OFF * gross, matrix, 0.0)
        for matrix in (births.value, births.value - whole.value)
    )
    if (new[births.moment == 0] < 0).any() or (moves * (1 - identity) > 0).any():
        return None
    stages = dependencies(np.hstack([new, moves]), np.hstack([births.gross, gross]))
    for weights in stages:
        if not (weights @ whole.moment).any():
            return None
        own = np.flatnonzero((weights != 0) & (np.count_nonzero(stages, axis=0) == 1))
        row = own[moves.diagonal()[own].argmin()]
        new[row] = weights @ births.moment / weights[row]
        moves[row] = weights @ (identity + births.moment - whole.moment) / weights[row]
    return (new + 0.0, moves + 0.0) if is_m_matrix(moves) else None
