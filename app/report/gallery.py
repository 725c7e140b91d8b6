"""A job's plots, drawn for its report within a bound on time and size."""

import asyncio
from dataclasses import dataclass

import orjson
from markupsafe import Markup
from starlette.concurrency import run_in_threadpool

from app.report.figures import inline_svg
from app.report.subject import Subject
from app.service import Service
from estimation.errors import Problem

MOST_DATA_BYTES = 1_500_000
"""Of one plot's specification, by which the time to draw it goes."""
MOST_DRAWN_BYTES = 6_000_000


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    svg: Markup | None
    """None for a plot that is left out."""


async def draw_plots(service: Service, subject: Subject) -> list[Figure]:
    drawn = await asyncio.gather(*(_draw(service, subject, *each) for each in enumerate(subject.result["plots"])))
    figures, room = [], MOST_DRAWN_BYTES
    for figure in drawn:
        fits = len(figure.svg or "") <= room
        room -= len(figure.svg or "") * fits
        figures.append(figure if fits else Figure(figure.name, figure.title, None))
    return figures


async def _draw(service: Service, subject: Subject, number: int, name: str) -> Figure:
    plot = await run_in_threadpool(subject.plot, name)
    title = plot.get("title", {}).get("text", name)
    if len(orjson.dumps(plot)) > MOST_DATA_BYTES:
        return Figure(name, title, None)
    try:
        return Figure(name, title, Markup(await service.renderers.call(inline_svg, plot, f"plot{number}-")))
    except Problem:
        return Figure(name, title, None)
