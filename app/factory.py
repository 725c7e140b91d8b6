"""Puts the routes and the middleware together."""

from functools import cache

import orjson
from fastapi import FastAPI, Response
from starlette.middleware.cors import CORSMiddleware

from app import openapi, problems
from app.access import LocalOnlyMiddleware
from app.middleware import CompressionMiddleware, RequestLogMiddleware, RootPathMiddleware
from app.routes import (
    aliases,
    batches,
    datasets,
    health,
    jobs,
    methods,
    outputs,
    pages,
    reports,
    scoring,
    sources,
    usage,
    webhooks,
)
from app.service import Service, TheService

API_VERSION = "1"


def create_app(service: Service) -> FastAPI:
    app, settings = _with_routes(), service.settings
    app.state.service = service
    problems.install(app)
    app.add_middleware(CompressionMiddleware)  # Each middleware wraps those before it.
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST", "PUT", "DELETE"],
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
        app.add_middleware(LocalOnlyMiddleware, service=service)
    if settings.root_path:
        app.add_middleware(RootPathMiddleware, root_path=settings.root_path)
    app.add_middleware(RequestLogMiddleware, metrics=service.metrics)
    return app


@cache
def openapi_text(root_path: str = "") -> bytes:
    schema = openapi.describe(_with_routes()) | ({"servers": [{"url": root_path}]} if root_path else {})
    return orjson.dumps(schema, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)


def _with_routes() -> FastAPI:
    app = FastAPI(
        title="estimand",
        version=API_VERSION,
        description="Econometrics over HTTP: upload a table, post a model, poll for the result.",
        openapi_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    for routes in (
        scoring,
        jobs,
        batches,
        datasets,
        aliases,
        sources,
        outputs,
        reports,
        webhooks,
        usage,
        methods,
        health,
        pages,
    ):
        app.include_router(routes.router)

    @app.get("/openapi.json", include_in_schema=False)
    def get_schema(service: TheService) -> Response:
        return Response(openapi_text(service.settings.root_path), media_type="application/json")

    return app
