"""The `estimand` command. Each command imports what it needs, and only once the environment is ready for NumPy."""

import gc
import re
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from app.sources_command import sources_command
from estimation.errors import Problem
from store.failures import SetupError
from store.settings import DEFAULT_QUEUE, QUEUE_NAME, Settings, load_settings
from worker import kernel_cache
from worker.processes import prepare_environment, start_fork_server

if TYPE_CHECKING:
    from store.backend import Store

_STYLE: dict[str, Any] = {"no_args_is_help": True, "add_completion": False, "pretty_exceptions_enable": False}
command = typer.Typer(help="Econometrics over HTTP. Settings are ESTIMAND_* environment variables.", **_STYLE)
keys_command = typer.Typer(help="Manage API keys.", **_STYLE)
command.add_typer(keys_command, name="keys")
command.add_typer(sources_command(lambda data_dir: _open_database(data_dir)), name="sources")

MAX_EXPIRY_DAYS = 36_500

RoleName = Literal["writer", "reader", "scorer"]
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
    gc.disable()  # Until the libraries are loaded, collections take time and find nothing.
    settings = load_settings(data_dir=data_dir, concurrency=concurrency)
    if settings.broker_url is None:
        start_fork_server(settings.data_dir, also=__name__)
    else:  # The server runs no jobs, but it may have to build the model of an earlier release's fit.
        kernel_cache.choose_folder(settings.data_dir)
    store = _open_store(settings)
    from app import server

    server.serve(store, host, port)


@command.command()
def worker(
    queues: Annotated[
        str, typer.Option("--queues", "-Q", help="The queues to take jobs from, with commas between.")
    ] = DEFAULT_QUEUE,
    name: Annotated[str | None, typer.Option(help="Its name in Celery.", show_default="estimand-PID@HOST")] = None,
    concurrency: Concurrency = None,
    data_dir: DataDir = None,
) -> None:
    """Run jobs as a Celery worker for the broker in ESTIMAND_BROKER_URL."""
    settings = load_settings(data_dir=data_dir, concurrency=concurrency)
    names = [queue.strip() for queue in queues.split(",")]
    if not all(re.fullmatch(QUEUE_NAME, queue) for queue in names):
        raise typer.BadParameter("A queue's name is up to 64 letters, digits, _ and -.", param_hint="--queues")
    if settings.broker_url:
        start_fork_server(settings.data_dir, also=__name__)
    from worker import celery_worker

    raise typer.Exit(celery_worker.work(settings, names, name))


@command.command("workers")
def list_workers(data_dir: DataDir = None) -> None:
    """List each live worker's name, queues, cores and running tasks. An embedded server takes every queue: *."""
    from store import workers

    live = workers.live(_open_database(data_dir))
    for each in live:
        print(each.name, ",".join(each.queues), f"cores {each.cores}", f"running {each.running_tasks}", sep="\t")
    if not live:
        print("No worker is running.", file=sys.stderr)


@command.command("compile")
def compile_kernels(data_dir: DataDir = None) -> None:
    """Compile the code and its numerical kernels now, so that the first start is as quick as later ones."""
    kernel_cache.choose_folder(load_settings(data_dir=data_dir).data_dir)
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
def create_key(
    name: Annotated[str, typer.Argument(help="A team. All keys of one name share its data.")],
    role: Annotated[RoleName, typer.Option(help="A reader may read and score, and a scorer only score.")] = "writer",
    expires: Annotated[
        float | None, typer.Option(metavar="DAYS", help="How long it works.", show_default="no limit")
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Print a new key for NAME. It is not stored, so it cannot be shown again."""
    from store import keys

    if expires is not None and not 0 < expires <= MAX_EXPIRY_DAYS:
        raise typer.BadParameter(f"It must be above 0 and at most {MAX_EXPIRY_DAYS:,} days.", param_hint="--expires")
    store = _open_database(data_dir)
    print(keys.create(store, name, keys.Role(role), expires))
    if store.settings.auth == "off":
        print("ESTIMAND_AUTH is off: a server with that setting asks for no key.", file=sys.stderr)


@keys_command.command("list")
def list_keys(data_dir: DataDir = None) -> None:
    """List each key's name, id, date, status, role and expiry."""
    from store import keys

    for key in keys.list_all(_open_database(data_dir)):
        expired = key.expires_at is not None and key.expires_at <= time.time()
        status = f"revoked {_day(key.revoked_at)}" if key.revoked_at else "expired" if expired else "active"
        expiry = f"expires {_day(key.expires_at)}" if key.expires_at else "no expiry"
        print(key.name, key.id, f"created {_day(key.created_at)}", status, key.role, expiry, sep="\t")


@keys_command.command("revoke")
def revoke_keys(
    name: str,
    key_id: Annotated[str | None, typer.Option("--id", help="Only the key with this id in `keys list`.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Revoke NAME's keys. What they made stays, and a new key for NAME sees it."""
    from store import keys

    count = keys.revoke(_open_database(data_dir), name, key_id)
    print(f"Revoked {count} key{'s' * (count != 1)} of {name}.")


@keys_command.command("adopt")
def adopt(name: str, data_dir: DataDir = None) -> None:
    """Give NAME the datasets, jobs, aliases and webhooks that were made without a key."""
    from store import keys

    counts = keys.adopt(_open_database(data_dir), name)
    print(f"Adopted by {name}: {', '.join(f'{what} {count:,}' for what, count in counts.items())}.")


def _day(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).date().isoformat()


def _open_database(data_dir: Path | None) -> "Store":
    """The store, for a command that does not touch the storage."""
    return _open_store(load_settings(data_dir=data_dir), check_storage=False)


def _open_store(settings: Settings, *, check_storage: bool = True) -> "Store":
    from store.startup import open_store
    from worker import logs

    logs.configure(settings.log_level)
    return open_store(settings, check_storage=check_storage)


def main() -> None:
    prepare_environment()
    try:
        command(prog_name="estimand")
    except SetupError as error:
        sys.exit(str(error))
    except Problem as problem:
        sys.exit(problem.detail)
