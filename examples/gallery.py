"""Redraw docs/gallery from the requests in this folder: `python -m examples.gallery [NAME ...]`."""

import io
import json
import tempfile
import tomllib
from pathlib import Path
from typing import Annotated, Any

import httpx
import typer
from PIL import Image

from service.embedded.stack import running_stack
from workers.settings import Settings

EXAMPLES = Path(__file__).parent
PICTURES: dict[str, dict[str, Any]] = tomllib.loads((EXAMPLES / "gallery.toml").read_text())
JOB_KINDS = ("simulation", "front", "wavetrain", "sweep")
# Whatever the environment says, this service must not join a real one's queue or store.
PRIVATE: dict[str, Any] = {
    "host": "127.0.0.1",
    "port": 0,
    "redis_url": None,
    "store_url": None,
    "api_keys": [],
    "log_level": "warning",
}


def route_of(request: Path) -> str:
    """A file is named SUBJECT.KIND.json."""
    kind = request.suffixes[-2][1:]
    return f"/v1/{kind}s" if kind in JOB_KINDS else f"/v1/analysis/{kind}"


class Gallery:
    def __init__(self, api: httpx.Client) -> None:
        self._api = api
        self._links: dict[str, dict[str, str]] = {}

    def answer(self, request: str) -> Any:
        if route_of(Path(request)).startswith("/v1/analysis"):
            return self._post(request).json()
        return _checked(self._api.get(self._finished(request)["result"])).json()

    def picture(self, name: str) -> bytes:
        request, options = PICTURES[name]["request"], PICTURES[name].get("plot", {})
        if route_of(Path(request)).startswith("/v1/analysis"):
            return self._post(request, format="png").content
        return _checked(self._api.get(self._finished(request)["plot"], params=options)).content

    def _post(self, request: str, **options: str) -> httpx.Response:
        body = json.loads((EXAMPLES / request).read_text())
        return _checked(self._api.post(route_of(Path(request)), json=body, params=options))

    def _finished(self, request: str) -> dict[str, str]:
        if request not in self._links:
            job = self._post(request).json()
            while not job["finished"]:
                job = _checked(
                    self._api.get(job["links"]["self"], headers={"Prefer": "wait=30"})
                ).json()
            self._links[request] = job["links"]
        return self._links[request]


def _checked(reply: httpx.Response) -> httpx.Response:
    if reply.is_error:
        raise RuntimeError(f"{reply.url.path}: {reply.json()['detail']}")
    return reply


def main(
    names: Annotated[list[str] | None, typer.Argument(help="Only these pictures.")] = None,
    output: Annotated[Path, typer.Option(help="Where they go.")] = EXAMPLES.parent / "docs/gallery",
) -> None:
    """Start a private service, run the examples, and save their pictures."""
    if unknown := set(names or ()) - PICTURES.keys():
        raise typer.BadParameter(
            f"no picture {', '.join(unknown)}; choose from {', '.join(PICTURES)}"
        )
    output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="epiwave-") as folder:
        settings = Settings(data_dir=Path(folder), **PRIVATE)
        with (
            running_stack(settings) as stack,
            httpx.Client(base_url=stack.url, timeout=120, trust_env=False) as api,
        ):
            gallery = Gallery(api)
            for name in names or PICTURES:
                # A palette makes the files a third of the size.
                picture = Image.open(io.BytesIO(gallery.picture(name))).convert("RGB")
                picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(
                    output / f"{name}.png", optimize=True
                )
                print(output / f"{name}.png")


if __name__ == "__main__":
    typer.run(main)
