"""Whether a steady state withstands uniform disturbances, and how fast infection grows.

It is stable if every root at wavenumber zero has a negative real part, but for one zero for each
conserved total.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solver.arrays import Flags, Parameters, Reals
from solver.errors import SolverError
from solver.linear.characteristic.matrix import Characteristic, NotDifferentiableError, linearise
from solver.linear.characteristic.scales import NEUTRAL, fastest_rate
from solver.linear.characteristic.stage_modes import StageMode, stage_modes, true_roots
from solver.linear.equilibria.conservation import conservation_laws, fixed_stages, sample_states
from solver.linear.equilibria.disease_free import infected_flags
from solver.linear.spectrum.leading import MERE_ROUND_OFF
from solver.linear.spectrum.roots import temporal_roots
from solver.model.model import Model

# Two amounts of infection, both so small that a smooth incidence has the same slope at each.
_TRACES = (1e-30, 1e-60)
# Growth that rises by this factor between them has no limit, as under I^p for p < 0.994.
_EXPLOSIVE = 1.5


@dataclass(frozen=True)
class Stability:
    stable: bool | None
    """None if the linearisation cannot decide."""
    rate: complex | None = None
    """The rightmost root, leaving out those that are neutral."""
    neutral: int = 0
    """Roots at zero that only shift the state along a family of steady states."""
    reason: str | None = None
    """Why `stable` or `rate` is None."""


def uniform_stability(
    model: Model, parameters: Parameters, state: Reals, at_fold: bool = False
) -> Stability:
    """At a fold one root is zero, whatever the error in the state has made of it."""
    try:
        blocks = linearise(model, parameters, state).blocks()
    except NotDifferentiableError as error:
        return Stability(False if _explodes(model, parameters, state) else None, reason=str(error))
    roots, neutral, complete = non_neutral_roots(model, parameters, state, blocks)
    rates = [_without_round_off(*root) for root in roots]
    if at_fold and rates:
        rates[int(np.abs(rates).argmin())] = 0j
    rate = max(rates, key=lambda z: (z.real, z.imag), default=None)
    if rate is not None and rate.real > 0:
        return Stability(False, rate, neutral)
    if not complete:
        return Stability(None, rate, neutral, "A growing root could not be ruled out.")
    if rate is not None and rate.real == 0:
        reason = "A root lies on the imaginary axis, so the nonlinear terms decide."
        return Stability(None, rate, neutral, reason)
    return Stability(True, rate, neutral)


def non_neutral_roots(
    model: Model, parameters: Parameters, state: Reals, blocks: list[Characteristic]
) -> tuple[list[tuple[complex, Characteristic]], int, bool]:
    """Each block's first uniform roots, less one zero for each conserved total.

    Also the number left out, and whether a count confirms that no growing root is missing.
    """
    absent = infected_flags(model) & (not state[infected_flags(model)].any())
    totals = len(conservation_laws(model, parameters, among=~absent, empty=absent))
    stages = fixed_stages(model, parameters, absent) if absent.any() else 0
    modes = stage_modes(model, parameters, state)
    lossless = _lossless(model, parameters, absent)
    fading = [mode for mode in modes if mode.name not in lossless]
    roots, neutral, complete = _without_zeros(blocks, totals + stages, fading)
    held = sum(not absent[model.variables.index(name)] for name in lossless)
    return roots, max(min(neutral, totals) - held, 0), complete


def _lossless(model: Model, parameters: Parameters, absent: Flags) -> set[str]:
    """The stages whose own root is at zero, and is counted among the conserved totals."""
    anywhere = sample_states(len(absent))[:, 0]
    everyone, hosts = (stage_modes(model, parameters, s) for s in (anywhere, anywhere * ~absent))
    return {
        one.name
        for one, other in zip(everyone, hosts, strict=True)
        if not (one if absent[model.variables.index(one.name)] else other).loss
    }


def invasion_rate(model: Model, parameters: Parameters, state: Reals) -> float:
    """The growth rate of a small uniform infection in the disease-free `state`."""
    blocks = linearise(model, parameters, state).blocks(model.infected)
    stages = fixed_stages(model, parameters, infected_flags(model))
    lossless = _lossless(model, parameters, infected_flags(model))
    fading = [mode for mode in stage_modes(model, parameters, state) if mode.name not in lossless]
    roots, neutral, _ = _without_zeros(blocks, stages, fading)
    rate = max((_without_round_off(*root).real for root in roots), default=None)
    # A gamma delay's own tail fades at its branch point, and nothing behind it fades faster.
    for block in blocks:
        if math.isfinite(block.cut) and (rate is None or rate < block.tail_rate < 0):
            rate = block.cut
    if rate is None and not neutral:
        raise SolverError("No root of the characteristic equation was found.")
    return 0.0 if rate is None else rate


def _without_zeros(
    blocks: list[Characteristic], zeros: int, fading: Sequence[StageMode]
) -> tuple[list[tuple[complex, Characteristic]], int, bool]:
    """Each block's first uniform roots, less up to so many at zero, and those of these stages."""
    found = [(temporal_roots([block], 0.0, zeros + len(fading) + 1), block) for block in blocks]
    roots = []
    for each, block in found:
        rates = each.values.tolist()
        false = [-mode.loss for mode in fading if mode.name in block.names]
        roots += [(rates[index], block) for index in true_roots(rates, false, fastest_rate(block))]
    # If nothing enters the stages, those in them fade at that rate for as long as any are left.
    roots = roots or [(complex(rate), block) for each, block in found for rate in each.values]
    roots.sort(key=lambda root: (not _is_zero(*root), abs(root[0])))
    neutral = min(zeros, sum(_is_zero(*root) for root in roots))
    # A root very near the zeros comes as their common mean, and their sum is all its own.
    others = [(z * (1 + roots[:neutral].count((z, block))), block) for z, block in roots[neutral:]]
    return others, neutral, all(each.complete or each.edge < 0 for each, _ in found)


@np.errstate(all="ignore")
def _is_zero(rate: complex, block: Characteristic) -> bool:
    """Also if det Delta is mere round-off between zero and this root."""
    return _without_round_off(rate, block) == 0 or bool(
        block.rounding(rate / 2, 0.0) > MERE_ROUND_OFF
    )


def _without_round_off(rate: complex, block: Characteristic) -> complex:
    floor = NEUTRAL * fastest_rate(block)
    return complex(*(part if abs(part) > floor else 0.0 for part in (rate.real, rate.imag)))


def _explodes(model: Model, parameters: Parameters, state: Reals) -> bool:
    """Whether infection grows the faster the rarer it is, as with an incidence like sqrt(I)."""
    infected = infected_flags(model)
    if not infected.any() or state[infected].any():
        return False
    growth = []
    for trace in _TRACES:
        near = linearise(model, parameters, np.where(infected, trace, state))
        with np.errstate(all="ignore"):
            jacobian = -near.matrix(0.0, 0.0)[infected][:, infected]
        if not np.isfinite(jacobian).all():
            return False
        growth.append(np.linalg.eigvals(jacobian).real.max())
    return bool(growth[1] > _EXPLOSIVE * growth[0] > 0)
