"""Whether a wave outlasts disturbances: on its loop, along its branch, and on an endless line.

On a line the disturbances are exp(L*t + i*bloch*xi)*v(xi) with v periodic. The spectrum repeats in
bloch every 2*pi/length, and -bloch gives the conjugates, so 0 to pi/length covers it.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from solver.arrays import Complexes
from solver.errors import SolverError
from solver.heartbeat import heartbeat
from solver.waves.wavetrain.continuation import FAINTEST_WAVE, between, refined
from solver.waves.wavetrain.eigenvalues import Eigenvalues, polished, rightmost
from solver.waves.wavetrain.pencil import Pencil, frequency_scale
from solver.waves.wavetrain.train import Train

# Growth below this share of the wave's frequency is taken for none: a total that is conserved at
# each place puts eigenvalues all along the imaginary axis.
_NEUTRAL = 1e-7
# Along a branch, eigenvalues are sought up to so many harmonics. Nothing proves that enough.
_HARMONICS = 8
_SHIFT = 2e-3
"""How far from zero, by the same measure, the grid may move the eigenvalue of a shift."""
# A faint growth is checked on at most so many finer grids.
_REFINEMENTS = 2
# Growth below this share of its own frequency is faint, and may come from the grid.
_FAINT = 0.02
# As shares of half a turn. The least shows the long-wave (Eckhaus) instability.
_SIDEBANDS = (1 / 32, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 2 / 3, 5 / 6, 1)
# For a large grid: half as many, with both ends kept.
_FEW_SIDEBANDS = (1 / 32, 1 / 4, 5 / 8, 1)
# From so many unknowns on, spectra take most of the time, and fewer are computed.
_LARGE = 300
# Growth that keeps this share on a finer grid is real. The grid's own would fall 38-fold.
_CONFIRMED = 0.75


@dataclass(frozen=True)
class Sideband:
    wavenumber: float
    growth_rate: float
    grows: bool | None
    """None if only an eigenvalue that could not be polished may grow."""


@dataclass(frozen=True)
class Spectrum:
    train: Train
    """On the grid that gave these eigenvalues."""
    values: Complexes
    """By falling real part, with the upper one of each conjugate pair."""
    leading: complex
    """The rightmost that neither shifts the wave nor changes a conserved total."""
    margin: float
    """Positive if the wave is unstable."""
    unpolished: Complexes
    """Estimates of eigenvalues that are missing from `values`."""

    @property
    def stable(self) -> bool | None:
        """None if an unpolished eigenvalue may grow, or the search failed its check."""
        if self.margin > 0:
            return False
        return None if _may_grow(self.train, self.unpolished) or not self.has_shift else True

    @property
    def has_shift(self) -> bool:
        """Every wave has the eigenvalue 0, so a search that misses it cannot be trusted."""
        reach = _SHIFT * frequency_scale(self.train)
        return bool(np.abs(self.values).min() < reach or self.values[-1].real > -reach)

    @property
    def is_marginal(self) -> bool:
        return bool(abs(self.leading.real) < 100 * _NEUTRAL * frequency_scale(self.train))


@dataclass(frozen=True)
class Change:
    train: Train
    becomes_stable: bool
    frequency: float


def harmonic(train: Train) -> float:
    """The spacing of the eigenvalues along the imaginary axis."""
    return max(frequency_scale(train), 2 * math.pi * abs(train.speed) / train.length)


def loop_spectrum(train: Train, count: int = 0, height: float = 0.0) -> Spectrum:
    """With at least `count` eigenvalues, if so many lie near the imaginary axis. They are sought
    up to |Im| = `height`, and at least over the wave's first harmonics."""
    zeros, scale = 1 + len(train.family.laws), frequency_scale(train)
    height = max(height, _HARMONICS * harmonic(train))
    train, (values, unpolished) = _confirmed(train, 0.0, max(count, zeros + 1), height)
    nearest = np.argsort(np.abs(values))[:zeros]
    others = np.delete(values, nearest[np.abs(values[nearest]) < _SHIFT * scale])
    if not others.size:
        raise SolverError(f"No eigenvalue of the wave of length {train.length:.6g} converged.")
    return Spectrum(
        train, values, complex(others[0]), others[0].real - _NEUTRAL * scale, unpolished
    )


def _may_grow(train: Train, unpolished: Complexes) -> bool:
    return bool((unpolished.real > -_SHIFT * frequency_scale(train)).any())


def _confirmed(train: Train, bloch: float, count: int, height: float) -> tuple[Train, Eigenvalues]:
    """The rightmost eigenvalues, from a finer grid if a faint growth is gone on that."""
    found = rightmost(Pencil(train, bloch), count, height)
    for _ in range(_REFINEMENTS):
        if (
            not found.values.size
            or (finer := _finer_if_spurious(train, found.values[0], bloch)) is None
        ):
            break
        train, found = finer, rightmost(Pencil(finer, bloch), count, height)
    return train, found


def _finer_if_spurious(train: Train, value: complex, bloch: float) -> Train | None:
    """Ripples that are hardly damped, as on a very long loop, feel the grid."""
    if not _NEUTRAL * frequency_scale(train) < value.real < _FAINT * abs(value.imag):
        return None
    finer = refined(train)
    again = None if finer is None else polished(Pencil(finer, bloch), value)
    return None if again is not None and again.real > _CONFIRMED * value.real else finer


def sidebands(spectrum: Spectrum) -> Iterator[Sideband]:
    """They lie on curves through the loop's own eigenvalues, which shows how high to look."""
    train = spectrum.train
    height = 1.5 * np.abs(spectrum.values.imag).max() + harmonic(train)
    # The grid breaks the symmetry under shifts, by about as much as it moves their eigenvalue.
    shift = spectrum.values[np.abs(spectrum.values).argmin()]
    noise = _NEUTRAL * frequency_scale(train) + 2 * max(shift.real, 0.0) * (spectrum.margin <= 0)
    for share in _SIDEBANDS if train.shape.size < _LARGE else _FEW_SIDEBANDS:
        wavenumber = share * math.pi / train.length
        train, (values, unpolished) = _confirmed(train, wavenumber, 1, height)
        if not values.size:
            raise SolverError(f"No sideband of wavenumber {wavenumber:.6g} converged.")
        grows = bool(values[0].real > noise)
        is_open = not grows and _may_grow(train, unpolished)
        yield Sideband(wavenumber, float(values[0].real), None if is_open else grows)


def branch_spectra(points: Sequence[Train], height: float) -> list[Spectrum | None]:
    """None where it fails or the wave is too faint, and at most points on a large grid."""
    spectra: list[Spectrum | None] = [None] * len(points)

    def judge(index: int) -> None:
        heartbeat(0.55 + 0.4 * index / len(points))
        with suppress(SolverError):
            if points[index].amplitude > FAINTEST_WAVE:
                spectra[index] = loop_spectrum(points[index], 0, height)

    last = len(points) - 1
    picked = [i for i, one in enumerate(points) if one.shape.size < _LARGE or (last - i) % 4 == 0]
    for before, index in pairwise(sorted({0, *picked})):
        judge(index)
        if len({found and found.stable for found in (spectra[before], spectra[index])}) > 1:
            for skipped in range(before + 1, index):
                judge(skipped)
    return spectra


def changes(
    points: Sequence[Train], spectra: Sequence[Spectrum | None], height: float
) -> Iterator[Change]:
    for (one, first), (other, second) in pairwise(zip(points, spectra, strict=True)):
        if first and second and {first.stable, second.stable} == {True, False}:
            yield _change(one, other, {0.0: first, 1.0: second}, height)


def _change(one: Train, other: Train, known: dict[float, Spectrum], height: float) -> Change:
    def margin(fraction: float) -> float:
        if fraction not in known:
            known[fraction] = loop_spectrum(between(one, other, fraction), 0, height)
        return known[fraction].margin

    fraction = brentq(margin, 0.0, 1.0, xtol=1e-4)
    # On the stable side a neutral eigenvalue may hide the one that crosses.
    nearest = min((at for at in known if known[at].margin > 0), key=lambda at: abs(at - fraction))
    return Change(
        between(one, other, fraction), known[1.0].margin <= 0, known[nearest].leading.imag
    )
