"""The growth rate of a block's fastest disturbance, as a curve in the wavenumber."""

from dataclasses import dataclass

import numpy as np

from solver.arrays import Complexes, Reals
from solver.errors import SolverError
from solver.linear.characteristic.matrix import Characteristic
from solver.linear.characteristic.scales import fastest_rate, scan_wavenumbers
from solver.linear.spectrum.leading import leading_roots

# Only the highest sampled humps are refined. A kernel with an edge makes many low ones.
_MAX_HUMPS = 4
# The round-off allowed in an eigenvalue, relative to the block's rates: thousands of units.
_NOISE = 1e-12
# A hump must stand so many times the noise above its neighbours, or a plateau would have many.
_LEAST_HUMP = 100
# Differences that shrink faster than this are extrapolated, which adds less than the last one.
_SETTLING = 0.5
# The search for a peak stops at this relative step in the wavenumber, near its round-off.
_PEAK_STEP = 1e-11


@dataclass(frozen=True)
class Mode:
    """The disturbance exp(rate*t + i*wavenumber*x)."""

    wavenumber: float
    rate: complex


@dataclass(frozen=True)
class GrowthCurve:
    wavenumbers: Reals
    rates: Complexes
    humps: list[Mode]
    """The highest local maxima between the ends, highest first."""
    noise: float
    """Growth rates smaller than this cannot be told from zero."""

    @property
    def ends(self) -> tuple[Mode, Mode]:
        first, last = (Mode(float(self.wavenumbers[i]), complex(self.rates[i])) for i in (0, -1))
        return first, last

    @property
    def peak(self) -> Mode:
        """The highest point; on a tie, the first end."""
        first, last = self.ends
        best = max([*self.humps, last], key=lambda mode: mode.rate.real)
        return best if best.rate.real > first.rate.real + self.noise else first

    @property
    def rises_at_end(self) -> bool:
        """Whether the curve climbs to its last value, or to a plateau that lasts until then."""
        growth = self.rates.real
        elsewhere = growth[np.abs(growth - growth[-1]) > self.noise]
        return bool(elsewhere.size and elsewhere[-1] < growth[-1])

    @property
    def limit(self) -> complex:
        """For a curve over all wavenumbers: the rate of ever shorter waves, by Aitken's rule.

        limit = g3 + d2^2/(d1 - d2) for the last differences d1 and d2, as in SciPy's fixed_point.
        """
        first, second = np.diff(self.rates.real[-3:])
        settling = abs(second) < _SETTLING * abs(first)
        return complex(self.rates[-1] + (second**2 / (first - second) if settling else 0.0))

    @property
    def unbounded(self) -> bool:
        """For a curve over all wavenumbers: whether short waves grow ever faster.

        They do if each of the last two triplings of the wavenumber adds a tenth, as growth like k^p
        does for p > 0.09.
        """
        growth = self.rates.real
        floor = self.noise + 1e-10 * abs(self.rates[-1])
        return bool(growth[-1] > floor and growth[-1] > 1.1 * growth[-2] > 1.21 * growth[-3] > 0)


@np.errstate(all="ignore")
def growth_curve(
    block: Characteristic, wavenumbers: Reals | None = None, decay_rate: float = 0.0
) -> GrowthCurve:
    """Over all wavenumbers unless some are given, under the envelope exp(-decay_rate*x)."""
    if wavenumbers is None:
        wavenumbers = scan_wavenumbers([block])
    rates = leading_roots(block, 1j * wavenumbers - decay_rate)
    found = np.isfinite(rates)
    if not found[0]:
        raise SolverError("Newton's method found no root of the characteristic equation.")
    wavenumbers, rates = wavenumbers[found], rates[found]
    noise = _NOISE * (fastest_rate(block) + abs(rates[0]))
    growth = rates.real
    inner, left, right = growth[1:-1], growth[:-2], growth[2:]
    raised = 2 * inner - left - right > _LEAST_HUMP * (noise + 1e-14 * np.abs(rates[1:-1]))
    # Beside `least_rate` roots come and go, which is no hump.
    raised &= np.minimum(left, right) > block.least_rate
    tops = 1 + np.flatnonzero((inner >= left) & (inner > right) & raised)
    tops = tops[np.argsort(-growth[tops])][:_MAX_HUMPS]
    humps = [_climb(block, wavenumbers[top - 1 : top + 2], decay_rate) for top in tops]
    humps.sort(key=lambda mode: -mode.rate.real)
    return GrowthCurve(wavenumbers, rates, humps, noise)


def _climb(block: Characteristic, around: Reals, decay_rate: float) -> Mode:
    """The top of the hump sampled at `around`: narrow it down, then zero the exact slope.

    That is done by secants, with d rate/d k = -i*(d log det/d exponent)/(d log det/d rate).
    """
    for _ in range(2):
        grid = np.interp(np.linspace(0, 2, 9), range(3), around)
        rates = leading_roots(block, 1j * grid - decay_rate)
        top = int(np.clip(np.nan_to_num(rates.real, nan=-np.inf).argmax(), 1, len(grid) - 2))
        around = grid[top - 1 : top + 2]
    best = Mode(float(grid[top]), complex(rates[top]))
    mode, previous, previous_slope = best, 0.0, None
    for _ in range(20):
        rate, exponent = mode.rate, 1j * mode.wavenumber - decay_rate
        for _ in range(3):
            by_rate, by_exponent = block.log_slopes(rate, exponent)
            rate -= 1 / by_rate
        slope = -1j * by_exponent / by_rate
        if not np.isfinite(slope) or not around[0] <= mode.wavenumber <= around[2]:
            break
        if rate.real >= best.rate.real - 1e-13 * (abs(rate) + fastest_rate(block)):
            best = Mode(mode.wavenumber, complex(rate))
        step = 1e-3 * (around[2] - around[0])
        if previous_slope is not None:
            step = slope.real * previous / (previous_slope - slope.real)
        if not abs(step) > _PEAK_STEP * mode.wavenumber:
            break
        mode = Mode(float(mode.wavenumber + step), rate + slope * step)
        previous, previous_slope = step, slope.real
    return best
