"""What the service can estimate. These routes need no key."""

from functools import cache

from fastapi import APIRouter, Response

from app import schemas
from app.views import json_reply
from estimation.contract.result import Json
from estimation.errors import Problem, no_such
from estimation.registry import METHODS

router = APIRouter(prefix="/v1/methods", tags=["methods"])


@router.get("", response_model=schemas.MethodList)
def list_methods() -> Response:
    """Every method with its summary, its request's JSON Schema and a working example."""
    return json_reply({"items": [_entry(name) for name in METHODS]})


@router.get("/{name}", response_model=schemas.MethodEntry)
def get_method(name: str) -> Response:
    if name not in METHODS:
        raise Problem("not_found", no_such("method", name, METHODS))
    return json_reply(_entry(name))


@cache
def _entry(name: str) -> Json:
    method = METHODS[name]
    return {
        "name": name,
        "family": method.family,
        "summary": method.summary,
        "capabilities": method.capabilities,
        "schema": method.request.model_json_schema(),
        "example": method.example.request,
        "example_data": method.example.data,
        "example_fits": method.example.fits,
    }
