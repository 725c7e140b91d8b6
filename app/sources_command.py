"""`estimand sources`: the operator names the databases, buckets and folders that `import` may read."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from store.backend import Store

DataDir = Annotated[Path | None, typer.Option(help="The data folder.", show_default="./estimand-data")]


def sources_command(open_store: Callable[[Path | None], "Store"]) -> typer.Typer:
    command = typer.Typer(help="Add, list and remove the sources of imports.", no_args_is_help=True)

    @command.command("add")
    def add(
        name: str,
        url: Annotated[str, typer.Argument(help="postgresql://USER@HOST/DATABASE, s3://BUCKET/PREFIX or file:///PATH")],
        owner: Annotated[
            list[str] | None, typer.Option(help="A key's name that may use it. May repeat.", show_default="all")
        ] = None,
        password_env: Annotated[
            str | None, typer.Option(help="The workers' environment variable that holds the database's password.")
        ] = None,
        data_dir: DataDir = None,
    ) -> None:
        """Let callers import from URL under NAME. They never see the URL."""
        from store.sources import registry

        registry.add(open_store(data_dir), name, url, password_env, owner or ())

    @command.command("list")
    def list_sources(data_dir: DataDir = None) -> None:
        """List each source's name, URL, owners and password variable."""
        from store.sources import registry

        for source in registry.every(open_store(data_dir)):
            owners = ", ".join(source.owners or ["every owner"])
            print(source.name, source.url, owners, source.password_env or "", sep="\t")

    @command.command("remove")
    def remove(name: str, data_dir: DataDir = None) -> None:
        """Remove the source NAME. The datasets that were imported from it stay."""
        from store.sources import registry

        registry.remove(open_store(data_dir), name)

    return command
