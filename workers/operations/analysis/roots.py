"""Roots of the characteristic equation."""

from schemas.analysis.roots import DEFAULT_COUNT, MAX_COUNT, Region, Root, RootsRequest, RootsResult
from solver.limits import SolverLimits
from solver.linear.characteristic.matrix import linearise
from solver.linear.characteristic.scales import fastest_rate
from solver.linear.equilibria.states import choose_state
from solver.linear.spectrum.contour import Box
from solver.linear.spectrum.roots import Roots, temporal_roots, wave_roots
from solver.linear.spectrum.stage_roots import false_roots, without
from solver.linear.spectrum.tails import tail_warnings
from solver.model.operators import OPERATORS
from solver.model.operators.contact import ContactKernel
from workers.operations.analysis.common import (
    named,
    state_choice,
    wave_direction,
    within_float_range,
)
from workers.operations.contract import Analysis
from workers.operations.models import provenance, resolve


@within_float_range
def roots(request: RootsRequest, limits: SolverLimits) -> RootsResult:
    model, parameters = resolve(request, limits)
    state = choose_state(model, parameters, state_choice(request))
    direction = wave_direction(request, request.direction if request.speed else "left")
    blocks = linearise(model, parameters, state, direction).blocks()
    region = None if request.region is None else Box(*request.region.re, *request.region.im)
    count = request.count or (DEFAULT_COUNT if region is None else MAX_COUNT)
    wavenumber = None if request.speed else request.wavenumber or 0.0
    false = false_roots(blocks, wavenumber, request.speed or 0.0)
    if wavenumber is None:
        found = wave_roots(blocks, request.speed or 0.0, count + len(false), region)
    else:
        found = temporal_roots(blocks, wavenumber, count + len(false), region)
    if false:
        found = without(false, found, count, max(map(fastest_rate, blocks)) / (request.speed or 1))
    box = found.region
    least_rate = min(found.values.real, default=-1e300) * (request.speed or 1)
    return RootsResult(
        **provenance(model, parameters),
        state=named(model, state),
        frame="wave" if request.speed else "time",
        wavenumber=wavenumber,
        speed=request.speed,
        roots=[Root(re=r.value.real, im=r.value.imag, residual=r.residual) for r in found.roots],
        complete=found.complete,
        region=box and Region(re=[box.left, box.right], im=[box.bottom, box.top]),
        warnings=_warnings(request, found) + tail_warnings(blocks, least_rate),
    )


def _warnings(request: RootsRequest, found: Roots) -> list[str]:
    if request.region is None and found.region is not None:
        kernels = (kind for kind in OPERATORS.values() if issubclass(kind, ContactKernel))
        entire = " or ".join(kind.name for kind in kernels if not kind.at([1.0]).poles)
        return [
            "In the wave frame the roots of this model have no known bound on the right, as with "
            f"a {entire} kernel or one's own, so none can be called rightmost. These are the ones "
            'nearest zero in the region shown; give "region" to search elsewhere.'
        ]
    if not found.complete:
        return [
            "The argument principle did not confirm the number of roots, so some may be missing. "
            'Ask for fewer, or give a smaller "region".'
        ]
    if request.count is None and len(found.roots) == MAX_COUNT:
        return [f"The region may hold more than these {MAX_COUNT} rightmost roots."]
    return []


ROOTS = Analysis(RootsRequest, RootsResult, roots)
