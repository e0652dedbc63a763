"""The parts of a simulation request: where it runs, and what it starts from."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from schemas.base import Request, plain_word
from schemas.model import Expression
from schemas.numbers import Count, Number, read_real

_BOUNDARY_ALIASES = {
    "noflux": "no-flux",
    "zero-flux": "no-flux",
    "neumann": "zero-gradient",
    "dirichlet": "fixed",
    "fixed-value": "fixed",
}


def _boundary_name(value: object) -> object:
    if not isinstance(value, str):
        return value
    plain = value.strip().casefold().replace("_", "-").replace(" ", "-")
    return _BOUNDARY_ALIASES.get(plain, plain)


BoundaryType = Annotated[
    Literal["no-flux", "zero-gradient", "periodic", "fixed", "robin"],
    BeforeValidator(_boundary_name),
]


class Condition(Request):
    """`fixed` is u = value. `robin` is a*u + b*du/dn = value, with n pointing outward."""

    type: BoundaryType
    """Nothing crosses `no-flux`. Drift carries through `zero-gradient`."""
    value: Expression | None = None
    """For `fixed` and `robin`: an expression in parameters, x, y, t and variables, which are
    read at that wall. Zero if left out."""
    a: Expression | None = None
    """For `robin`: a number, or an expression in parameters."""
    b: Expression | None = None
    """For `robin`: a number, or an expression in parameters."""


def _boundary_form(value: object) -> str:
    if isinstance(value, Condition) or (isinstance(value, dict) and "type" in value):
        return "<condition>"
    return "<choices>" if isinstance(value, dict) else "<name>"


def _condition_form(value: object) -> str:
    return "<condition>" if isinstance(value, dict | Condition) else "<name>"


_Named = Annotated[BoundaryType, Tag("<name>")]
_Spelt = Annotated[Condition, Tag("<condition>")]
OneCondition = Annotated[_Named | _Spelt, Discriminator(_condition_form)]
InnerBoundary = Annotated[
    _Named | _Spelt | Annotated[dict[str, OneCondition], Tag("<choices>")],
    Discriminator(_boundary_form),
]
Boundary = Annotated[
    _Named | _Spelt | Annotated[dict[str, InnerBoundary], Tag("<choices>")],
    Discriminator(_boundary_form),
]


def _flag_or_number(value: object) -> object:
    return read_real(int(value) if type(value) is bool else value)


def _array_form(value: object) -> str:
    return "<rows>" if isinstance(value, list) and value and isinstance(value[0], list) else "<row>"


_Row = Annotated[list[Annotated[float, BeforeValidator(_flag_or_number)]], Field(min_length=1)]
CellValues = Annotated[
    Annotated[_Row, Tag("<row>")] | Annotated[list[_Row], Tag("<rows>")], Discriminator(_array_form)
]


class Raster(Request):
    """The means of equal cells that cover the domain."""

    values: CellValues
    """One row along x, or a list of rows from the lowest y to the highest."""
    interpolation: Literal["nearest", "linear", "smooth"] | None = None
    """How it is read between centres. Unless given, it is `smooth` if the values vary smoothly
    from cell to cell, and otherwise `nearest`."""


class TimeSeries(Request):
    """A parameter that changes with time. Beyond its first and last times it holds still."""

    times: _Row
    """Rising."""
    values: _Row
    interpolation: Annotated[Literal["previous", "linear"], BeforeValidator(plain_word)] = "linear"
    """With `previous`, each value holds until the next time."""


class Noise(Request):
    """A state with seeded random ripples, the same on every grid."""

    base: Expression = "0"
    noise: Number = Field(ge=0)
    """Values drawn evenly from -noise to +noise are added to `base`."""
    seed: Count = Field(0, ge=0)
    spacing: Number | None = Field(None, gt=0)
    """Distance between independent values: one cell if `points` is fixed, else 1/64 of the
    domain's longer side."""


def _field_form(value: object) -> str:
    if isinstance(value, Noise) or (isinstance(value, dict) and "values" not in value):
        return "<noise>"
    return _landscape_form(value) if isinstance(value, list | dict | Raster) else "<expression>"


def _landscape_form(value: object) -> str:
    if isinstance(value, dict | Raster):
        return "<raster>"
    if isinstance(value, list):
        return "<array>"
    return "<expression>" if isinstance(value, str) else "<number>"


def _parameter_form(value: object) -> str:
    is_series = isinstance(value, TimeSeries) or (isinstance(value, dict) and "times" in value)
    return "<series>" if is_series else _landscape_form(value)


def _mask_form(value: object) -> str:
    return "<array>" if isinstance(value, list) else "<expression>"


_Formula = Annotated[Expression, Tag("<expression>")]
_Array = Annotated[CellValues, Tag("<array>")]
_Raster = Annotated[Raster, Tag("<raster>")]
Landscape = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[str, Tag("<expression>")]
    | _Array
    | _Raster
    | Annotated[TimeSeries, Tag("<series>")],
    Discriminator(_parameter_form),
]
InitialState = Annotated[
    _Formula | _Array | _Raster | Annotated[Noise, Tag("<noise>")], Discriminator(_field_form)
]
Mask = Annotated[_Formula | _Array, Discriminator(_mask_form)]


def _points_form(value: object) -> str:
    return "<each>" if isinstance(value, list | tuple) else "<all>"


_Cells = Annotated[Count, Field(ge=8)]
Points = Annotated[
    Annotated[_Cells, Tag("<all>")]
    | Annotated[list[_Cells], Field(min_length=1, max_length=2), Tag("<each>")],
    Discriminator(_points_form),
]
Interval = Annotated[list[Number], Field(min_length=2, max_length=2)]


class Barrier(Request):
    """A fence or a river with no width, which slows whatever moves across it."""

    along: Expression
    """An expression in x and y that is zero on the barrier, such as `x^2 + y^2 - 100`."""
    permeability: Expression
    """The flux across it for each unit by which a variable jumps there: a speed. It may be an
    expression in x, y and t, and 0 closes the barrier."""


class Domain(Request):
    """A line, or with `y` a rectangle."""

    x: Interval
    """The two ends."""
    y: Interval | None = None
    points: Points | None = None
    """Cells along each axis, or [along x, along y]. Left out, the tolerance sets the grid."""
    boundary: Boundary = "no-flux"
    """One condition, or conditions by side (`left`, `right`, `bottom`, `top`, `x`, `y`), by
    variable, or by one and then the other. `default` covers what is not named."""
    mask: Mask | None = None
    """Ground that nothing enters or crosses: where this expression or array is positive."""
    barriers: list[Barrier] = Field(default_factory=list, max_length=100)
    geometry: Annotated[Literal["cartesian", "radial"], BeforeValidator(plain_word)] = "cartesian"
    """With `radial`, x is the radius on a plane, and nothing varies with the angle."""


def _domain_form(value: object) -> str:
    return "<name>" if isinstance(value, str) else "<domain>"


DomainChoice = Annotated[
    Annotated[Domain, Tag("<domain>")]
    | Annotated[Literal["well-mixed"], BeforeValidator(_boundary_name), Tag("<name>")],
    Discriminator(_domain_form),
]


class Probe(Request):
    """A place at which every field is recorded, once a frame."""

    x: Number
    y: Number | None = None


class Start(Request):
    """A computed wave as the initial state and its past."""

    job: str
    """The id of a front or wavetrain job that succeeded."""
    position: Number | None = None
    """The x at which xi = 0. A front is put a quarter of the way in, unless this is given."""


class Tracking(Request):
    """What marks the front and the time of arrival."""

    variable: str | None = None
    """The last infected variable, or else the first variable, unless given."""
    level: Number | None = Field(default=None, gt=0)
    """The value that counts as arrival: about a tenth of the largest, unless given."""
