"""What the JSON of every job's result holds besides its own fields."""

from schemas.base import Result


class ResultLinks(Result):
    """The same result as a file."""

    netcdf: str
    csv: str
    npz: str | None = None


class Omission(Result):
    """Why `fields` is empty, and where the fields are."""

    reason: str
    link: str


class Delivery(Result):
    links: ResultLinks
    omitted: Omission | None
    """Null unless the fields are too large for JSON."""
