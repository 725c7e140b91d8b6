"""The OpenAPI schema: FastAPI's own, with the request typed for each method and refusals as they really look."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, FastAPI
from fastapi.openapi.utils import get_openapi

from app import problems, schemas
from estimation.registry import METHODS, AnyRequest

_REFUSAL = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemReply"}}}
_REFUSALS = {
    "4XX": {"description": "The request is refused. `code` says why.", "content": _REFUSAL},
    "503": {"description": "The database or the storage is away. Try again.", "content": _REFUSAL},
    "507": {"description": "The disk is full.", "content": _REFUSAL},
}


def describe(app: FastAPI) -> dict[str, Any]:
    # The engine validates a job's body itself. This route only brings the types into the schema.
    types = APIRouter()

    @types.post("/types", response_model=schemas.ProblemReply)
    def request_and_problem(request: Annotated[AnyRequest, Body()]) -> None: ...

    routes = [*app.routes, *types.routes]
    schema = get_openapi(title=app.title, version=app.version, description=app.description, routes=routes)
    paths = schema["paths"]
    paths["/v1/jobs"]["post"]["requestBody"] = body = paths.pop("/types")["post"]["requestBody"]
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
