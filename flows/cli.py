"""The `bmp` command."""

import importlib
import logging
import pkgutil
import sys

import typer

from bmp_core.model.errors import BmpError
from flows import commands

app = typer.Typer(
    help="The cheapest offers that lead every customer segment to a goal.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def show_progress() -> None:
    for package in ("bmp_core", "flows", "tasks"):
        logger = logging.getLogger(package)
        logger.handlers = [logging.StreamHandler(sys.stderr)]
        logger.setLevel(logging.INFO)
        logger.propagate = False


for module in pkgutil.iter_modules(commands.__path__):
    app.command(module.name)(getattr(importlib.import_module(f"flows.commands.{module.name}"), module.name))


def main() -> None:
    try:
        app()
    except BmpError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
