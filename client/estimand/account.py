"""Operations on the caller's webhooks and usage."""

from collections.abc import Sequence

from estimand.resources import json_body, path_of
from estimand.steps import Config, HttpCall, Json, Operation, exchange, fetch


def create_webhook(config: Config, url: str, events: Sequence[str] | None = None) -> Operation[Json]:
    """Have the service post events to `url` when jobs end. Only this reply holds the `secret` that signs them."""
    body = {"url": url} | ({} if events is None else {"events": list(events)})
    return (yield from fetch(config, HttpCall("POST", "/v1/webhooks", json_body(body), repeatable=False)))


def webhooks(config: Config) -> Operation[list[Json]]:
    """Your webhooks."""
    return (yield from fetch(config, HttpCall("GET", "/v1/webhooks")))["items"]


def deliveries(config: Config, webhook: Json | str) -> Operation[list[Json]]:
    """The recent attempts to deliver to a webhook."""
    return (yield from fetch(config, HttpCall("GET", f"{_path(webhook)}/deliveries")))["items"]


def delete_webhook(config: Config, webhook: Json | str) -> Operation[None]:
    """Delete a webhook, with the deliveries that are still due."""
    yield from exchange(config, HttpCall("DELETE", _path(webhook), repeatable=False))


def usage(config: Config) -> Operation[Json]:
    """Your stored bytes, jobs and computing seconds, and the limits that apply to you."""
    return (yield from fetch(config, HttpCall("GET", "/v1/usage")))


def _path(webhook: Json | str) -> str:
    return path_of("webhooks", webhook if isinstance(webhook, str) else webhook["id"])
