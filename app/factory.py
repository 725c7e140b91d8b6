"""Puts the routes and the middleware together."""

from functools import cache

import orjson
from fastapi import FastAPI, Response
from starlette.middleware.cors import CORSMiddleware

from app import openapi, problems
from app.access import LocalOnly
from app.middleware import Observation
from app.routes import aliases, batches, datasets, health, jobs, methods, outputs, pages, reports, scoring
from app.service import Service

API_VERSION = "1"


def create_app(service: Service) -> FastAPI:
    app, settings = _routed(), service.settings
    app.state.service = service
    problems.install(app)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "PUT", "DELETE"],
            allow_headers=["*"],
            expose_headers=[
                "Location",
                "Retry-After",
                "Content-Disposition",
                "X-Request-Id",
                "ETag",
                "Preference-Applied",
            ],
        )
    if settings.auth == "on":
        app.add_middleware(LocalOnly, service=service)
    app.add_middleware(Observation, metrics=service.metrics)
    return app


@cache
def openapi_text() -> bytes:
    return orjson.dumps(openapi.describe(_routed()), option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def _routed() -> FastAPI:
    app = FastAPI(
        title="estimand",
        version=API_VERSION,
        description="Econometrics over HTTP: upload a table, post a model, poll for the result.",
        openapi_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    for routes in (scoring, jobs, batches, datasets, aliases, outputs, reports, methods, health, pages):
        app.include_router(routes.router)

    @app.get("/openapi.json", include_in_schema=False)
    def get_schema() -> Response:
        return Response(openapi_text(), media_type="application/json")

    return app
