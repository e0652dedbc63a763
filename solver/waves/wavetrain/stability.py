"""Whether a wave outlasts disturbances: on its loop, along its branch, and on an endless line."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from solver.errors import SolverError
from solver.heartbeat import heartbeat
from solver.waves.wavetrain.continuation import between, refined
from solver.waves.wavetrain.eigenvalues import (
    Complexes,
    Pencil,
    frequency_scale,
    polished,
    rightmost,
)
from solver.waves.wavetrain.train import Train

# Growth below this share of the model's pace is taken for none: a total that is conserved at each
# place puts eigenvalues all along the imaginary axis.
_NEUTRAL = 1e-7
_HARMONICS = 8
_SHIFT = 2e-3
_FAINT = 0.02
# As shares of half a turn. The least shows the long-wave (Eckhaus) instability.
_SIDEBANDS = (1 / 32, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 2 / 3, 5 / 6, 1)
_FEW_SIDEBANDS = (1 / 32, 1 / 4, 5 / 8, 1)
_LARGE = 300


@dataclass(frozen=True)
class Sideband:
    wavenumber: float
    growth_rate: float
    grows: bool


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

    @property
    def stable(self) -> bool:
        return bool(self.margin <= 0)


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
    family, height = train.family, max(height, _HARMONICS * harmonic(train))
    while True:
        pencil = Pencil(train)
        values = rightmost(pencil, max(count, 2 + len(family.laws)), height)
        nearest = np.argsort(np.abs(values))[: 1 + len(family.laws)]
        neutral = nearest[np.abs(values[nearest]) < _SHIFT * pencil.scale]
        others = np.delete(values, neutral)
        if not others.size:
            raise SolverError(f"No eigenvalue of the wave of length {train.length:.6g} converged.")
        leading = complex(others[0])
        if (finer := _doubting_grid(train, leading)) is None:
            return Spectrum(train, values, leading, leading.real - _NEUTRAL * family.pace)
        train = finer


def _doubting_grid(train: Train, value: complex, bloch: float = 0.0) -> Train | None:
    """A finer wave, if on it a faint growth is gone: hardly damped ripples feel the grid."""
    if not _NEUTRAL * train.family.pace < value.real < _FAINT * abs(value.imag):
        return None
    finer = refined(train)
    again = None if finer is None else polished(Pencil(finer, bloch), value)
    slack = value.real / 4 + 1e-6 * train.family.pace
    return None if again is not None and again.real > value.real - slack else finer


def sidebands(spectrum: Spectrum) -> Iterator[Sideband]:
    """They lie on curves through the loop's own eigenvalues, which shows how high to look."""
    train = spectrum.train
    height = (
        1.5 * np.abs(spectrum.values.imag).max() + 2 * math.pi * abs(train.speed) / train.length
    )
    # The grid breaks the symmetry under shifts, by about as much as it moves their eigenvalue.
    shift = spectrum.values[np.abs(spectrum.values).argmin()]
    noise = _NEUTRAL * train.family.pace + 2 * max(shift.real, 0.0) * spectrum.stable
    for share in _SIDEBANDS if train.shape.size < _LARGE else _FEW_SIDEBANDS:
        wavenumber = share * math.pi / train.length
        while (values := rightmost(Pencil(train, wavenumber), 1, height)).size:
            if (finer := _doubting_grid(train, values[0], wavenumber)) is None:
                break
            train = finer
        else:
            raise SolverError(f"No sideband of wavenumber {wavenumber:.6g} converged.")
        yield Sideband(wavenumber, float(values[0].real), bool(values[0].real > noise))


def branch_spectra(points: Sequence[Train], height: float) -> list[Spectrum | None]:
    """None where it fails or the wave is too faint, and at most points on a large grid."""
    spectra: list[Spectrum | None] = [None] * len(points)

    def judge(index: int) -> None:
        heartbeat(0.55 + 0.4 * index / len(points))
        with suppress(SolverError):
            if points[index].amplitude > 2e-3:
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
        if first is not None and second is not None and first.stable != second.stable:
            yield _change(one, other, {0.0: first, 1.0: second}, height)


def _change(one: Train, other: Train, ends: dict[float, Spectrum], height: float) -> Change:
    @cache
    def spectrum(fraction: float) -> Spectrum:
        return ends.get(fraction) or loop_spectrum(between(one, other, fraction), 0, height)

    fraction = brentq(lambda part: spectrum(part).margin, 0.0, 1.0, xtol=1e-4)
    return Change(between(one, other, fraction), ends[1.0].stable, spectrum(fraction).leading.imag)
