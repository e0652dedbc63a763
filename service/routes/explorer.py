"""The explorer page and its files. It needs no key itself, and uses only the public API."""

from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse

from service.http.problems import HttpError
from workers.failures import failure

router = APIRouter(include_in_schema=False)

# Named here because some systems map .js to a type that browsers refuse for modules.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_FILES = {
    path.name: path
    for path in (Path(__file__).parents[1] / "explorer").iterdir()
    if path.suffix in _MEDIA_TYPES
}
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob: data:; base-uri 'none'",
}


@router.get("/")
def explorer() -> FileResponse:
    return explorer_file("index.html")


@router.get("/explorer/{name}")
def explorer_file(name: str) -> FileResponse:
    if (path := _FILES.get(name)) is None:
        raise HttpError(404, failure("not-found", "The explorer has no such file."))
    return FileResponse(path, media_type=_MEDIA_TYPES[path.suffix], headers=_HEADERS)
