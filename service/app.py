"""The FastAPI application."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import cache

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from service.compute.children import Child
from service.http.gate import RequestMiddleware
from service.http.problems import handle_problems
from service.openapi import DESCRIPTION, complete
from service.routes import analysis, explorer, health, jobs, models, plots, results, submissions
from service.services import Services
from solver.version import VERSION
from workers.settings import Settings

ROUTERS = (
    models.router,
    analysis.router,
    submissions.router,
    jobs.router,
    results.router,
    plots.router,
    health.limits_router,
    health.router,
    explorer.router,
)


def create_app(settings: Settings | None = None, children: Sequence[Child] = ()) -> FastAPI:
    """`children` are analysis processes that have been started already."""
    settings = settings or Settings()
    app = FastAPIOffline(
        title="epiwave",
        version=VERSION,
        description=DESCRIPTION,
        lifespan=_lifespan,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.services = services = Services(settings, children)
    for router in ROUTERS:
        app.include_router(router)
    handle_problems(app)
    app.add_middleware(RequestMiddleware, settings=settings, metrics=services.metrics)
    if settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.allowed_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["*"],
        )
    declared, keyed = app.openapi, bool(settings.api_keys)
    app.openapi = cache(lambda: complete(declared(), keyed))  # type: ignore[method-assign]
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    services: Services = app.state.services
    with services.running():
        async with services.analysis_pool.running():
            yield
