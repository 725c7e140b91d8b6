"""The page for trying the service, and the API's reference. They need no key, and load nothing from another host."""

from importlib.resources import files

from fastapi import APIRouter, Request, Response
from starlette.staticfiles import StaticFiles

from app.report.page import STYLE_SOURCE

router = APIRouter(include_in_schema=False)

# In a checkout, the example dataset is a link into examples/.
_ASSETS = StaticFiles(packages=[("app", "web/assets"), ("fastapi_offline", "static")], follow_symlink=True)
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; style-src 'self' {styles}; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


@router.get("/")
def get_page() -> Response:
    """The report's style is allowed, since the frame that shows it inherits this page's policy."""
    return _page("index.html", STYLE_SOURCE)


@router.get("/docs")
def get_docs() -> Response:
    return _page("docs.html", "'unsafe-inline'")


@router.get("/assets/{name}")
async def get_asset(request: Request, name: str) -> Response:
    reply = await _ASSETS.get_response(name, request.scope)
    reply.headers["Cache-Control"] = "no-cache"
    return reply


def _page(name: str, styles: str) -> Response:
    headers = {"Content-Security-Policy": _POLICY.format(styles=styles), "Cache-Control": "no-cache"}
    return Response((files("app") / "web" / name).read_bytes(), 200, headers, "text/html")
