"""The catalogue, and checking a typed model."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import Path

from schemas.catalogue import (
    Catalogue,
    CatalogueEntry,
    CatalogueModel,
    ModelCheck,
    ModelCheckRequest,
    Typeset,
)
from service.http.problems import HttpError, problems
from service.http.route import api_router
from service.mathml import as_mathml
from service.services import CurrentCaller
from solver.errors import InputError
from solver.model.catalogue import catalogue_names, catalogue_source, written_out
from solver.model.latex import model_latex
from solver.model.source import ModelSource
from workers.failures import failure
from workers.operations.models import provenance, read_model, resolved_model

router = api_router("models")


@router.get("/v1/models")
def list_models() -> Catalogue:
    """The models that a request can name."""
    sources = map(catalogue_source, catalogue_names())
    return Catalogue(models=[CatalogueEntry(**_entry(source)) for source in sources])


@router.post("/v1/models/check", responses=problems(400, 413))
async def check_model(request: ModelCheckRequest, caller: CurrentCaller) -> ModelCheck:
    """Parse and typeset a model, without solving anything."""

    def work() -> ModelCheck:
        model, parameters = read_model(request.model, request.parameters, caller.limits)
        latex = model_latex(model)
        return ModelCheck(
            **provenance(model, parameters),
            variables=list(model.variables),
            latex=Typeset(**latex),
            mathml=Typeset(**as_mathml(latex)),
        )

    return await caller.compute(work, "Simplify the model.")


@router.get("/v1/models/{name}", responses=problems(404))
def get_model(
    name: Annotated[str, Path(description="A name from the catalogue.", examples=["sirs-delay"])],
    caller: CurrentCaller,
) -> CatalogueModel:
    """A catalogue model's equations, parameters, source and example."""
    try:
        source = catalogue_source(name)
    except InputError as error:
        raise HttpError(404, failure("not-found", str(error))) from None
    model, parameters = read_model(name, {}, caller.limits)
    return CatalogueModel.model_validate(
        {
            **dict(resolved_model(model)),
            **_entry(source),
            "equations": written_out(source).equations,
            "notes": source.notes,
            "parameters": parameters,
            "parameter_info": {key: asdict(info) for key, info in source.parameter_info.items()},
            "latex": model_latex(model),
            "example": source.example,
        }
    )


def _entry(source: ModelSource) -> dict[str, Any]:
    return {
        "name": source.name,
        "title": source.title,
        "citation": source.citation,
        "variables": list(source.variables),
    }
