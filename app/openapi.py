"""The OpenAPI schema: FastAPI's own, with the request typed for each method and refusals as they really look."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, FastAPI
from fastapi.openapi.utils import get_openapi

from app import problems, schemas
from app.routes.aliases import AliasRequest
from app.routes.batches import BatchRequest
from estimation.postestimation.scoring import ScoringRequest
from estimation.registry import METHODS, AnyRequest

_BODIES = {
    ("post", "/v1/jobs"): AnyRequest,
    ("post", "/v1/batches"): BatchRequest,
    ("post", "/v1/jobs/{job_id}/predict"): ScoringRequest,
    ("put", "/v1/aliases/{name}"): AliasRequest,
}
_REFUSAL = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemReply"}}}
_REFUSALS = {
    "4XX": {"description": "The request is refused. `code` says why.", "content": _REFUSAL},
    "503": {"description": "The database or the storage is down. Try again.", "content": _REFUSAL},
    "507": {"description": "The disk is full.", "content": _REFUSAL},
}


def describe(app: FastAPI) -> dict[str, Any]:
    # Routes read their JSON bodies themselves, within a limit. These routes only bring the types into the schema.
    types = APIRouter()

    for number, model in enumerate(_BODIES.values()):

        def with_body(request: Annotated[model, Body()]) -> None: ...  # type: ignore[valid-type]

        types.add_api_route(
            f"/{number}", with_body, methods=["POST"], response_model=schemas.ProblemReply, name=f"body_{number}"
        )

    routes = [*app.routes, *types.routes]
    schema = get_openapi(title=app.title, version=app.version, description=app.description, routes=routes)
    paths = schema["paths"]
    for number, (verb, path) in enumerate(_BODIES):
        paths[path][verb]["requestBody"] = paths.pop(f"/{number}")["post"]["requestBody"]
    body = paths["/v1/jobs"]["post"]["requestBody"]
    body["description"] = 'In the examples, put the id of a dataset for "$data", and those of jobs for "$1" and "$2".'
    body["content"]["application/json"]["examples"] = {
        name: {"summary": name, "description": method.summary, "value": method.example.request}
        for name, method in METHODS.items()
    }
    for operation in (operation for path in paths.values() for operation in path.values()):
        operation["responses"].pop("422", None)
        operation["responses"] |= _REFUSALS
        if "security" in operation:
            operation["security"].append({})
    for unused in ("HTTPValidationError", "ValidationError"):
        del schema["components"]["schemas"][unused]
    return schema
