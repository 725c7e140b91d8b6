"""A succeeded job's report."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from app.access import Owner
from app.parameters import JobInPath, QueryOptions
from app.report.gallery import draw_plots
from app.report.latex import latex
from app.report.main_table import table_alone
from app.report.markdown import markdown
from app.report.page import POLICY, page
from app.report.subject import Subject
from app.service import TheService

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["jobs"])

_MEDIA_TYPES = {"html": "text/html", "latex": "text/x-tex", "markdown": "text/markdown"}
_CONTENT = {media_type: {"schema": {"type": "string"}} for media_type in _MEDIA_TYPES.values()}


class ReportOptions(QueryOptions):
    format: Literal["html", "latex", "markdown"] = Field(
        "html", description="`latex` and `markdown` give the main table alone."
    )


@router.get("/report", response_class=Response, responses={200: {"content": _CONTENT}})
async def get_report(
    service: TheService, owner: Owner, job_id: JobInPath, options: Annotated[ReportOptions, Query()]
) -> Response:
    """One self-contained page with the estimates, the sample, tests, warnings, plots and the request."""
    subject = await run_in_threadpool(Subject.load, service.store, owner, job_id)
    if options.format == "html":
        text = await run_in_threadpool(page, subject, await draw_plots(service, subject))
    else:
        write = latex if options.format == "latex" else markdown
        text = await run_in_threadpool(lambda: write(table_alone(subject)))
    return Response(text, 200, {"Content-Security-Policy": POLICY}, _MEDIA_TYPES[options.format])
