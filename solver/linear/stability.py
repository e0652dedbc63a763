"""Whether a steady state withstands uniform disturbances, and how fast infection grows."""

from dataclasses import dataclass

import numpy as np

from solver.errors import SolverError
from solver.linear.arrays import Parameters, Reals
from solver.linear.characteristic import Characteristic, NotDifferentiableError, linearise
from solver.linear.conservation import conservation_laws
from solver.linear.roots import temporal_roots
from solver.linear.scales import fastest_rate
from solver.linear.steady import infected_flags
from solver.model.model import Model

# A root this much smaller than the rates of its block is zero, to round-off.
NEUTRAL = 1e-12


@dataclass(frozen=True)
class Stability:
    stable: bool | None
    """None if the linearisation cannot decide."""
    rate: complex | None = None
    """The rightmost root, leaving out those that are neutral."""
    neutral: int = 0
    """Roots at zero that only shift the state along a family of steady states."""
    reason: str | None = None
    """Why there is no verdict, or no rate."""


def uniform_stability(model: Model, parameters: Parameters, state: Reals) -> Stability:
    try:
        blocks = linearise(model, parameters, state).blocks()
    except NotDifferentiableError as error:
        return Stability(False if _explodes(model, parameters, state) else None, reason=str(error))
    roots, neutral, complete = telling_roots(model, parameters, state, blocks)
    rates = [_without_round_off(*root) for root in roots]
    rate = max(rates, key=lambda z: (z.real, z.imag), default=None)
    if rate is not None and rate.real > 0:
        return Stability(False, rate, neutral)
    if not complete:
        return Stability(None, rate, neutral, "A growing root could not be ruled out.")
    if rate is not None and rate.real == 0:
        reason = "A root lies on the imaginary axis, so the nonlinear terms decide."
        return Stability(None, rate, neutral, reason)
    return Stability(True, rate, neutral)


def telling_roots(
    model: Model, parameters: Parameters, state: Reals, blocks: list[Characteristic]
) -> tuple[list[tuple[complex, Characteristic]], int, bool]:
    """Each block's first uniform roots, less one zero for each conserved total.

    Also the number left out, and whether the rest are confirmed to be rightmost.
    """
    absent = infected_flags(model) & (not state[infected_flags(model)].any())
    totals = len(conservation_laws(model, parameters, among=~absent, empty=absent))
    found = [(temporal_roots([block], 0.0, totals + 1), block) for block in blocks]
    roots = [(complex(rate), block) for each, block in found for rate in each.values]
    roots.sort(key=lambda root: (_without_round_off(*root) != 0, abs(root[0])))
    neutral = min(totals, sum(_without_round_off(*root) == 0 for root in roots))
    return roots[neutral:], neutral, all(each.complete for each, _ in found)


def invasion_rate(model: Model, parameters: Parameters, state: Reals) -> float:
    """The growth rate of a small uniform infection in the disease-free `state`."""
    rates = []
    for block in linearise(model, parameters, state).blocks(model.infected):
        found = temporal_roots([block], 0.0, 1)
        if not found.roots:
            raise SolverError("No root of the characteristic equation was found.")
        rates.append(_without_round_off(found.roots[0].value, block).real)
    return max(rates)


def _without_round_off(rate: complex, block: Characteristic) -> complex:
    floor = NEUTRAL * fastest_rate(block)
    return complex(*(part if abs(part) > floor else 0.0 for part in (rate.real, rate.imag)))


def _explodes(model: Model, parameters: Parameters, state: Reals) -> bool:
    """Whether infection grows the faster the rarer it is, as with an incidence like sqrt(I)."""
    infected = infected_flags(model)
    if not infected.any() or state[infected].any():
        return False
    growth = []
    for trace in (1e-30, 1e-60):
        near = linearise(model, parameters, np.where(infected, trace, state))
        with np.errstate(all="ignore"):
            jacobian = -near.matrix(0.0, 0.0)[infected][:, infected]
        if not np.isfinite(jacobian).all():
            return False
        growth.append(np.linalg.eigvals(jacobian).real.max())
    return bool(growth[1] > 1.5 * growth[0] > 0)
