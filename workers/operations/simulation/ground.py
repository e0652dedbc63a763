"""A request's domain and data, as the solver's specification takes them."""

from typing import Any

from schemas import simulation_inputs as schema
from solver.simulate.problem.specification import Boundary, Noise, Raster, TimeSeries, Wall


def ground_of(domain: schema.Domain | str | None) -> dict[str, Any]:
    """Fields of `Specification`. With no domain the population is well mixed."""
    if not isinstance(domain, schema.Domain):
        return {"extent": ()}
    return {
        "extent": [ends for ends in (domain.x, domain.y) if ends is not None],
        "is_radial": domain.geometry == "radial",
        "points": domain.points,
        "boundary": _boundary(domain.boundary),
        "mask": field_of(domain.mask),
        "barriers": [(one.along, one.permeability) for one in domain.barriers],
    }


def field_of(given: object) -> Any:
    """Numbers and formulas pass as they are."""
    if isinstance(given, schema.Noise):
        return Noise(given.noise, given.base, given.seed, given.spacing)
    if isinstance(given, schema.TimeSeries):
        return TimeSeries(given.times, given.values, given.interpolation)
    if isinstance(given, schema.Raster):
        return Raster(given.values, given.interpolation)
    return Raster(given) if isinstance(given, list) else given


def _boundary(given: Any) -> Boundary:
    if isinstance(given, dict):
        return {key: _boundary(inner) for key, inner in given.items()}
    return Wall(**dict(given)) if isinstance(given, schema.Condition) else Wall(given)
