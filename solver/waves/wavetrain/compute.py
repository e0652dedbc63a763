"""A wavetrain from start to finish."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize_scalar

from solver.arrays import Parameters, Reals
from solver.errors import SolverError
from solver.heartbeat import heartbeat
from solver.linear.characteristic.checks import UnconfirmedError
from solver.linear.characteristic.matrix import NotDifferentiableError, linearise
from solver.linear.equilibria.disease_free import infected_flags
from solver.linear.equilibria.states import endemic_states
from solver.linear.spectrum.growth import growth_curve
from solver.linear.spectrum.tails import tail_warnings
from solver.model.model import Model
from solver.waves.equation import WAVE_RESIDUAL, Direction
from solver.waves.interpolation import interpolate
from solver.waves.wavetrain.continuation import Branch, refined
from solver.waves.wavetrain.onset import Onset, onsets
from solver.waves.wavetrain.search import Candidate, Search, search
from solver.waves.wavetrain.stability import (
    Change,
    Sideband,
    Spectrum,
    branch_spectra,
    changes,
    harmonic,
    loop_spectrum,
    sidebands,
)
from solver.waves.wavetrain.train import Train

# Enough to show the shift and the few that compete to be rightmost. Each costs a polish.
_LISTED_EIGENVALUES = 8
_SMALL = 330
"""With more unknowns, the spectrum comes from the first grid and the first 40 harmonics."""
# A wave on fewer nodes is interpolated to so many, so that it plots smoothly.
_FEWEST_DELIVERED = 128
# Two grids that differ by more have not found the same wave, and the job fails.
_WORST_ERROR = 0.01


@dataclass(frozen=True)
class Wave:
    train: Train
    """With the crest of the first infected class, or the first variable, in the middle."""
    spectrum: Spectrum
    sidebands: list[Sideband]
    residual: float
    error: float

    @property
    def stable_on_line(self) -> bool | None:
        if self.spectrum.stable is False or any(band.grows for band in self.sidebands):
            return False
        return None if any(band.grows is None for band in self.sidebands) else self.spectrum.stable


@dataclass(frozen=True)
class Wavetrain:
    wave: Wave | None = None
    reason: str | None = None
    """Why there is no wave."""
    branch: Branch | None = None
    spectra: list[Spectrum | None] = field(default_factory=list)
    """For each point of the branch."""
    changes: list[Change] = field(default_factory=list)
    others: list[Candidate] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def shortest_stable_length(self) -> float | None:
        lengths = [change.train.length for change in self.changes]
        lengths += [found.train.length for found in self.spectra if found and found.stable]
        first = next(filter(None, self.spectra), None)
        if self.branch and first is not None and first.stable:
            lengths.append(self.branch.points[0].length)
        return min(lengths, default=None)


def compute_wavetrain(
    model: Model,
    parameters: Parameters,
    length: float,
    state: Reals | None = None,
    direction: Direction | None = None,
    near_speed: float | None = None,
    tolerance: float = 1e-7,
) -> Wavetrain:
    """Raises SolverError if no wave was reached and some branch could not be followed."""
    states = [state] if state is not None else _steady_states(model, parameters)
    starts = [onset for steady in states for onset in _onsets(model, parameters, steady)]
    if not starts:
        return Wavetrain(reason=_NO_ONSET if states else _NO_STATE)
    found = search(starts, length, direction, exhaustive=near_speed is not None)
    if not found.candidates:
        return _along(found.branches[0], reason=_out_of_reach(found, length, direction))
    best = found.best(near_speed)
    heartbeat(0.3)
    wave = _finished(best.train, tolerance, int(infected_flags(model).argmax()))
    warnings = [_ILL_POSED] * _is_ill_posed(model, parameters, best.train.family.steady)
    warnings += [_MARGINAL] * wave.spectrum.is_marginal
    warnings += _spectrum_warnings(wave)
    warnings += tail_warnings(
        [linearise(model, parameters, best.train.family.steady)], wave.spectrum.leading.real
    )
    if not wave.spectrum.stable:
        warnings += [f"A stable wave may have been missed: {text}." for text in found.failures]
    others = [candidate for candidate in found.candidates if candidate is not best]
    return _along(best.branch, wave, None, others, warnings)


_NO_STATE = (
    "The model has no isolated endemic steady state for a wave to start from. If a steady state "
    'of another kind should serve, give it as "state".'
)
_NO_ONSET = (
    "The steady state has no Hopf or pattern point: at no wavelength does a small wave keep its "
    "size, so no branch of waves starts there. A large wave may still exist; simulate the loop."
)
_MARGINAL = (
    "The fastest disturbance hardly grows or fades, so `stable` is a close call, and a disturbed "
    "wave stays disturbed for a very long time."
)
_ILL_POSED = (
    "The model is ill-posed: short waves grow without bound, so no wave of it is stable, and the "
    "growth rates given are those of the grid."
)


def _spectrum_warnings(wave: Wave) -> list[str]:
    warnings, spectrum = [], wave.spectrum
    if spectrum.unpolished.size:
        places = ", ".join(f"{z.real:.3g} + {z.imag:.3g}i" for z in spectrum.unpolished[:4])
        warnings.append(
            f"{spectrum.unpolished.size} eigenvalue(s) could not be polished, and are missing from "
            f"the spectrum and the growth rate: near {places}."
        )
    if not spectrum.has_shift:
        warnings.append("The spectrum failed its check: it lacks the eigenvalue 0 of a shift.")
    if spectrum.stable is None or wave.stable_on_line is None:
        which = "on the loop" if spectrum.stable is None else "on a line"
        warnings.append(
            f"Stability {which} is left open, since an eigenvalue that was not found exactly may "
            "grow. Start a simulation from the wave to see."
        )
    return warnings


def _steady_states(model: Model, parameters: Parameters) -> list[Reals]:
    return [steady.values for steady in endemic_states(model, parameters).states if steady.isolated]


def _onsets(model: Model, parameters: Parameters, state: Reals) -> list[Onset]:
    try:
        return onsets(model, parameters, state)
    except NotDifferentiableError:
        return []


def _is_ill_posed(model: Model, parameters: Parameters, state: Reals) -> bool:
    return any(growth_curve(b).unbounded for b in linearise(model, parameters, state).blocks())


def _out_of_reach(found: Search, length: float, direction: Direction | None) -> str:
    if found.failures:
        raise SolverError(
            f"No wave was reached on a loop of length {length:.6g}: {'; '.join(found.failures)}."
        )
    ranges = [[point.length for point in branch.points] for branch in found.branches]
    covered = " and ".join(f"from {min(r):.6g} to {max(r):.6g}" for r in ranges)
    which = "wave" if direction is None else f"{direction}ward wave"
    return (
        f"No {which} on a loop of length {length:.6g} lies on the branches that start at the Hopf "
        f"and pattern points. They were followed over lengths {covered}."
    )


def _finished(train: Train, tolerance: float, leader: int) -> Wave:
    coarse, fine, error = _converged(train, tolerance)
    if not (residual := fine.sample().relative_residual(fine.frame)) <= WAVE_RESIDUAL:
        raise UnconfirmedError("The wave", f"it misses its equation by {residual:.1g} of the terms")
    if coarse.shape.size <= _SMALL:
        spectrum = loop_spectrum(coarse, _LISTED_EIGENVALUES, np.inf)
    else:
        spectrum = loop_spectrum(train, _LISTED_EIGENVALUES, 40 * harmonic(train))
    heartbeat(0.4)
    return Wave(_centred(fine, leader), spectrum, list(sidebands(spectrum)), residual, error)


def _converged(train: Train, tolerance: float) -> tuple[Train, Train, float]:
    """The last two grids, and how far apart their waves are."""
    best: tuple[Train, Train, float] | None = None
    while (finer := refined(train, keep_length=True)) is not None:
        scales = np.abs(finer.values).max(axis=1, keepdims=True) + 1e-300
        change = np.abs((finer.values - train.with_size(finer.size).values) / scales).max()
        error = max(float(change), abs(finer.speed - train.speed) / finer.speed_unit, 1e-13)
        if best is not None and error > best[2]:
            break
        best, train = (train, finer, error), finer
        if error <= tolerance:
            break
    if best is None or not best[2] < max(_WORST_ERROR, tolerance):
        raise SolverError(
            f"A wave was found on {train.size:,} nodes, but no finer grid confirmed it."
        )
    return best


def _centred(train: Train, leader: int) -> Train:
    shape = train.shape[leader]
    top = int(shape.argmax())
    crest = minimize_scalar(
        lambda shift: -interpolate(shape, np.array([top + shift]), periodic=True)[0],
        bounds=(-1, 1),
        options={"xatol": 1e-9},
    )
    return train.with_size(max(train.size, _FEWEST_DELIVERED), top + crest.x - train.size / 2)


def _along(
    branch: Branch,
    wave: Wave | None = None,
    reason: str | None = None,
    others: Sequence[Candidate] = (),
    warnings: Sequence[str] = (),
) -> Wavetrain:
    """Adds the stability of the branch, whose failures do not cost the wave itself."""
    height = 0.0 if wave is None else 1.5 * abs(wave.spectrum.leading.imag)
    spectra = branch_spectra(branch.points, height)
    notes = list(warnings)
    located: list[Change] = []
    try:
        located.extend(changes(branch.points, spectra, height))
    except SolverError as error:
        notes.append(f"A change of stability along the branch could not be located. {error}")
    return Wavetrain(wave, reason, branch, spectra, located, list(others), notes)
