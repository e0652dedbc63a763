"""Descriptions of models: the catalogue's, and one that a user typed."""

from typing import Any

from pydantic import ConfigDict, Field

from schemas.base import Request, Result
from schemas.model import ModelChoice, ResolvedModel
from schemas.simulation_inputs import Landscape


class Typeset(Result):
    """Formulas by name, each with its left-hand side."""

    equations: dict[str, str]
    definitions: dict[str, str]
    kernels: dict[str, str] = Field(default_factory=dict)
    flows: dict[str, str] = Field(default_factory=dict)
    """`equations` hold these too."""


class ParameterDescription(Result):
    """A bound that is null does not apply."""

    meaning: str
    minimum: float | None
    exclusive_minimum: float | None
    maximum: float | None


class CatalogueEntry(Result):
    name: str
    title: str
    citation: str
    """Where the model comes from."""
    variables: list[str]


class Catalogue(Result):
    models: list[CatalogueEntry]


class CatalogueModel(CatalogueEntry):
    notes: str
    equations: dict[str, str]
    """The time derivative of each variable, with any flows written out."""
    definitions: dict[str, str]
    parameters: dict[str, float]
    """Default values."""
    parameter_info: dict[str, ParameterDescription]
    infected: list[str]
    disease_free: dict[str, str] | None
    latex: Typeset
    example: dict[str, Any]
    """The simulation request that runs when a request names this model and nothing else."""


class ModelCheckRequest(Request):
    """A model to parse and typeset, without solving anything."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {"model": {"equations": {"u": "lap(u) + r*u*(1 - u)"}, "parameters": {"r": 1}}}
            ]
        }
    )

    model: ModelChoice
    """A catalogue name, or typed equations."""
    parameters: dict[str, Landscape] = Field(default_factory=dict)
    """Values that replace the model's defaults, in any form that a simulation takes."""


class ModelCheck(Result):
    """The model is sound as written."""

    model: ResolvedModel
    parameters: dict[str, float | str]
    """Every parameter's value, or how it varies with place or time."""
    version: str
    variables: list[str]
    latex: Typeset
    mathml: Typeset
    """The same for a browser; empty text for a formula that is nested too deeply."""
