"""The `estimand` command. Each command imports what it needs, and only once the environment is ready for NumPy."""

import gc
import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from pydantic import ValidationError

from estimation.errors import Problem
from store.failures import SetupError, reason
from store.settings import Settings
from worker.processes import prepare_environment, start_template

if TYPE_CHECKING:
    from store.backend import Store

_STYLE: dict[str, Any] = {"no_args_is_help": True, "add_completion": False, "pretty_exceptions_enable": False}
command = typer.Typer(help="Econometrics over HTTP. Settings are ESTIMAND_* environment variables.", **_STYLE)
keys_command = typer.Typer(help="Make, list and revoke API keys.", **_STYLE)
command.add_typer(keys_command, name="keys")

DataDir = Annotated[Path | None, typer.Option(help="The data folder.", show_default="./estimand-data")]
Concurrency = Annotated[int | None, typer.Option(min=1, help="Cores to use for jobs.", show_default="all")]


@command.command()
def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65_535, help="The port to listen on.")] = 8000,
    data_dir: DataDir = None,
    concurrency: Concurrency = None,
) -> None:
    """Serve the API. With no broker set, also run the jobs."""
    gc.disable()  # Until the libraries are loaded, there is much to walk and nothing to collect.
    settings = _settings(data_dir=data_dir, concurrency=concurrency)
    if settings.broker_url is None:
        start_template(settings.data_dir, also=__name__)
    store = _open_store(settings)
    from app import server

    server.serve(store, host, port)


@command.command()
def worker(concurrency: Concurrency = None, data_dir: DataDir = None) -> None:
    """Run jobs as a Celery worker for the broker in ESTIMAND_BROKER_URL."""
    settings = _settings(data_dir=data_dir, concurrency=concurrency)
    if settings.broker_url is None:
        raise SetupError("A worker needs ESTIMAND_BROKER_URL. Without a broker, `estimand serve` runs the jobs itself.")
    start_template(settings.data_dir, also=__name__)
    from worker import standalone

    standalone.work(_open_store(settings))


@command.command("compile")
def compile_kernels() -> None:
    """Compile the code and its numerical kernels now, so that the first start is as quick as later ones."""
    from worker import kernels, logs

    logs.configure("warning")
    kernels.compile_python()
    kernels.load()


@command.command()
def openapi() -> None:
    """Print the OpenAPI schema."""
    from app import factory

    sys.stdout.buffer.write(factory.openapi_text())


@keys_command.command("create")
def create_key(name: str, data_dir: DataDir = None) -> None:
    """Print a new key for NAME. It is not stored, so it cannot be shown again."""
    from store import keys

    store = _open_store(_settings(data_dir=data_dir))
    print(keys.create(store, name))
    if store.settings.auth == "off":
        print("ESTIMAND_AUTH is off: a server with that setting asks for no key.", file=sys.stderr)


@keys_command.command("list")
def list_keys(data_dir: DataDir = None) -> None:
    """List each key's name, id and dates."""
    from store import keys

    for key in keys.every(_open_store(_settings(data_dir=data_dir))):
        standing = f"revoked {_day(key.revoked_at)}" if key.revoked_at else "active"
        print(key.name, key.id, f"created {_day(key.created_at)}", standing, sep="\t")


@keys_command.command("revoke")
def revoke_keys(
    name: str,
    key_id: Annotated[str | None, typer.Option("--id", help="Only the key with this id in `keys list`.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Revoke NAME's keys. What they made stays, and a new key for NAME sees it."""
    from store import keys

    count = keys.revoke(_open_store(_settings(data_dir=data_dir)), name, key_id)
    print(f"Revoked {count} key{'s' * (count != 1)} of {name}.")


def _day(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).date().isoformat()


def _settings(**options: Any) -> Settings:
    try:
        return Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        faults = (f"ESTIMAND_{str(fault['loc'][0]).upper()}: {fault['msg']}." for fault in error.errors())
        raise SetupError("\n".join(faults)) from None


def _open_store(settings: Settings) -> "Store":
    from store.backend import Store
    from store.migrate import migrate
    from worker import logs

    logs.configure(settings.log_level)
    try:
        store = Store(settings)
        migrate(store.database)
        store.blobs.check()
    except OSError as error:
        raise SetupError(f"Cannot use the data folder: {error}") from None
    except Problem as problem:
        raise SetupError(f"Cannot open the database or the storage: {reason(problem)}") from None
    return store


def main() -> None:
    prepare_environment()
    try:
        command(prog_name="estimand")
    except SetupError as error:
        sys.exit(str(error))
    except Problem as problem:
        sys.exit(problem.detail)
