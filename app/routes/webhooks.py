"""Create, list and delete webhooks, and see their recent deliveries."""

import asyncio
from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app import bodies
from app.access import Owner
from app.parameters import PageOptions
from app.service import TheService
from app.views import iso_time, json_reply
from estimation.contract.result import Json
from store import webhooks
from store.webhooks import EventType, Webhook

router = APIRouter(prefix="/v1/webhooks", tags=["webhooks"])


class WebhookRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    url: str = Field(max_length=2_000, description="It must lie under a prefix in `ESTIMAND_WEBHOOK_URLS`.")
    events: list[EventType] = Field(["job.succeeded", "job.failed"], min_length=1)


class WebhookReply(BaseModel):
    id: str
    url: str
    events: list[EventType]
    created_at: datetime


class NewWebhookReply(WebhookReply):
    secret: str = Field(description="The key that signs its deliveries. It is not shown again.")


class WebhookPage(BaseModel):
    items: list[WebhookReply]
    next_cursor: str | None


class DeliveryAttempt(BaseModel):
    id: str = Field(description="The `webhook-id` header, which all attempts at one delivery share.")
    type: EventType
    job: str
    attempt: int
    attempted_at: datetime
    succeeded: bool
    status_code: int | None = Field(description="The receiver's, if it answered.")
    error: Literal["error_status", "redirect", "timeout", "connection_failed", "url_not_allowed"] | None
    next_attempt_at: datetime | None


class DeliveryAttempts(BaseModel):
    items: list[DeliveryAttempt]


@router.post("", status_code=201, response_model=NewWebhookReply, openapi_extra=bodies.described_as(WebhookRequest))
async def create_webhook(request: Request, service: TheService, owner: Owner) -> Response:
    """Have a URL called whenever one of your jobs ends in one of these ways."""
    body = await bodies.read_model(request, WebhookRequest, service.settings.max_request_bytes)
    webhook, secret = await asyncio.to_thread(webhooks.create, service.store, owner, body.url, body.events)
    location = f"{service.settings.root_path}/v1/webhooks/{webhook.id}"
    return json_reply(_show(webhook) | {"secret": secret}, 201, {"Location": location, "Cache-Control": "no-store"})


@router.get("", response_model=WebhookPage)
def list_webhooks(service: TheService, owner: Owner, options: Annotated[PageOptions, Query()]) -> Response:
    """Your webhooks, newest first."""
    found, next_cursor = webhooks.page(service.store, owner, options.limit, options.cursor)
    return json_reply({"items": [_show(webhook) for webhook in found], "next_cursor": next_cursor})


@router.get("/{webhook_id}", response_model=WebhookReply)
def get_webhook(service: TheService, owner: Owner, webhook_id: str) -> Response:
    return json_reply(_show(webhooks.get(service.store, owner, webhook_id)))


@router.get("/{webhook_id}/deliveries", response_model=DeliveryAttempts)
def list_deliveries(service: TheService, owner: Owner, webhook_id: str) -> Response:
    """The last 100 attempts to call it, newest first."""
    items = [
        {
            "id": row.delivery_id,
            "type": row.type,
            "job": row.job_id,
            "attempt": row.attempt,
            "attempted_at": iso_time(row.attempted_at),
            "succeeded": row.error is None,
            "status_code": row.status_code,
            "error": row.error,
            "next_attempt_at": iso_time(row.next_attempt_at),
        }
        for row in webhooks.recent_attempts(service.store, owner, webhook_id)
    ]
    return json_reply({"items": items})


@router.delete("/{webhook_id}", status_code=204)
def delete_webhook(service: TheService, owner: Owner, webhook_id: str) -> None:
    """Delete a webhook. Deliveries that it has not yet accepted are dropped."""
    webhooks.remove(service.store, owner, webhook_id)


def _show(webhook: Webhook) -> Json:
    return webhook._asdict() | {"created_at": iso_time(webhook.created_at)}
