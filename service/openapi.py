"""What the OpenAPI document says beyond what the routes declare."""

from typing import Any

from service.http.problems import MEDIA_TYPE

DESCRIPTION = """Travelling waves in spatial epidemics. Name a model or type its equations, then ask
for its wave speed, stability and thresholds at once, or run simulations, fronts, wavetrains and
sweeps as jobs. Errors are RFC 9457 problem documents."""

SECURITY_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
}


def complete(document: dict[str, Any], keyed: bool) -> dict[str, Any]:
    """Give errors their media type, and say which routes need a key."""
    problem = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            for status, response in operation["responses"].items():
                if int(status) >= 400:
                    response["content"] = problem
            if keyed and path.startswith("/v1"):
                operation["security"] = [{name: []} for name in SECURITY_SCHEMES]
    if keyed:
        document["components"]["securitySchemes"] = SECURITY_SCHEMES
    return document
