"""What the uniform analyses, fronts and wavetrains cannot take, and which route can."""

from functools import lru_cache

from solver.errors import InputError
from solver.model.expression import Expr, walk
from solver.model.model import Model
from solver.model.operators import extents_of, is_constant, is_integral

USE_INVASIONS = (
    "This route needs a model that is the same at every place and time. POST /v1/invasions gives "
    "the growth rate, R0 and speed under seasons and landscapes, and POST /v1/simulations runs it."
)


def coordinates_in(expr: Expr) -> str:
    """Such as 'x and t'; empty if there are none."""
    return " and ".join(sorted(part.name for part in walk([expr]) if part.kind == "coordinate"))


@lru_cache(maxsize=256)
def require_uniform_terms(model: Model) -> None:
    for field, term in model.terms.items():
        for part in walk([term]):
            if is_integral(part):
                cause = "holds an integral over the domain, and this route has no domain"
            elif not all(map(is_constant, extents_of(part))):
                cause = "holds a delay that varies with t, which this route cannot take"
            else:
                continue
            raise InputError(f"{field} {cause}. Use POST /v1/simulations.", field)
    for field, term in model.terms.items():
        if used := coordinates_in(term):
            raise InputError(f"{field} depends on {used}. {USE_INVASIONS}", field)
