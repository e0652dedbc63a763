"""How a request names or types a model, and how a result repeats it."""

import math
from typing import Annotated

from pydantic import BeforeValidator, Discriminator, Field, Tag, WithJsonSchema

from schemas.base import Request, Result
from schemas.numbers import Number, read_real
from schemas.units import Units


def _number_as_text(value: object) -> object:
    return repr(value) if type(value) in (int, float) else value


Expression = Annotated[
    str,
    BeforeValidator(_number_as_text),
    WithJsonSchema({"anyOf": [{"type": "string"}, {"type": "number"}]}, mode="validation"),
]


def _number_or_formula(value: object) -> object:
    if isinstance(value := read_real(value), str):
        try:
            return float(value) if math.isfinite(float(value)) else value
        except ValueError:
            return value
    return value


def _uniform(value: object) -> object:
    if isinstance(value, list | dict):
        raise ValueError(
            "a number or a formula is needed here. An array or a time series goes in the "
            "`parameters` beside `model`, in POST /v1/invasions or POST /v1/simulations"
        )
    return _number_or_formula(value)


def _parameter_form(value: object) -> str:
    return "<formula>" if isinstance(value, str) else "<number>"


Parameter = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[str, Tag("<formula>")],
    Discriminator(_parameter_form),
    BeforeValidator(_uniform),
]
Names = Annotated[
    list[str],
    BeforeValidator(
        lambda value: [value] if isinstance(value, str) else value,
        json_schema_input_type=list[str] | str,
    ),
]


class FixedStage(Request):
    """Everyone leaves a fixed time after entering. Those present at the start stay that long."""

    after: Expression
    """That time, in numbers and parameters."""


def _flow_form(value: object) -> str:
    return "<stage>" if isinstance(value, dict | FixedStage) else "<rate>"


Flow = Annotated[
    Annotated[Expression, Tag("<rate>")] | Annotated[FixedStage, Tag("<stage>")],
    Discriminator(_flow_form),
]


class TypedModel(Request):
    """A model in the equation language, whole or as changes to a catalogue model."""

    extends: str | None = None
    """A catalogue model whose entries the other fields replace or add to."""
    equations: dict[str, Expression] = Field(default_factory=dict)
    """The time derivative of each variable. A key is `S`, `S'`, `S_t`, `dS/dt` or `∂S/∂t`."""
    flows: dict[str, Flow] | None = None
    """By keys such as `S -> I`, `-> S` and `I ->`: the rate that is taken from one side and given
    to the other, on top of `equations`."""
    definitions: dict[str, Expression] = Field(default_factory=dict)
    """Named expressions that equations and other definitions may use."""
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    """Defaults: numbers, or arithmetic such as `1/7` or `R0*gamma`."""
    kernels: dict[str, Expression] = Field(default_factory=dict)
    """Contact kernels for `conv(u, NAME)`: densities in z, the step from source to target. Each is
    scaled to a mass of 1."""
    infected: Names | None = None
    """The variables that carry infection; needed for questions about invasion."""
    disease_free: dict[str, Expression] | None = None
    """The steady state without infection. Variables left out are zero."""
    new_infections: dict[str, Expression] | None = None
    """For R0: the terms of each infected class's equation that are new infections. Left out, they
    are read from the equations."""
    hopf_quantities: dict[str, Expression] | None = None
    """Extra figures for each Hopf point, in parameters and `speed`, `wavelength`, `period`."""


def _model_form(value: object) -> str:
    return "<typed>" if isinstance(value, dict | TypedModel) else "<name>"


# Tags in angle brackets pick one branch of a union, so that an error speaks of that branch alone.
# They are left out of the field path that the user sees.
ModelChoice = Annotated[
    Annotated[str, Tag("<name>")] | Annotated[TypedModel, Tag("<typed>")],
    Discriminator(_model_form),
]


class ModelRequest(Request):
    """Base of every request about one model at one set of parameter values."""

    model: ModelChoice
    """A catalogue name, or typed equations."""
    parameters: dict[str, Parameter] = Field(default_factory=dict)
    """Numbers or arithmetic that replace the model's defaults."""
    units: Units | None = None
    """Labels that the result repeats. No number is converted."""


class ResolvedModel(Result):
    """The model that was solved, with everything inherited written out."""

    name: str | None
    """Its catalogue name; null if it was typed or changed."""
    equations: dict[str, str]
    definitions: dict[str, str]
    infected: list[str]
    disease_free: dict[str, str] | None
    new_infections: dict[str, str] | None = None
    """Null unless the model names them."""
    kernels: dict[str, str] = Field(default_factory=dict)
    flows: dict[str, str | dict[str, str]] = Field(default_factory=dict)
    """They are added to `equations`."""


class ModelResult(Result):
    """Base of every result: what is needed to repeat it."""

    model: ResolvedModel
    parameters: dict[str, float]
    """Every parameter's value, defaults included."""
    version: str
    """The version of epiwave that computed this."""
    units: Units | None = None
