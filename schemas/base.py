"""What all requests and all results share."""

from pydantic import BaseModel, ConfigDict


class Request(BaseModel):
    """Unknown fields, NaN and infinity are refused."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True, frozen=True
    )


class Result(BaseModel):
    """JSON has no NaN or infinity, so a result that held one would be a fault."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)
