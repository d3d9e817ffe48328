"""The `bmp` command."""

import gc
import logging
import sys

import typer

from bmp_core.model.errors import BmpError
from flows.commands.backfill import backfill
from flows.commands.check import check
from flows.commands.export import export
from flows.commands.fit import fit
from flows.commands.init import init
from flows.commands.margins import margins
from flows.commands.report import report
from flows.commands.rollback import rollback
from flows.commands.run import run
from flows.commands.solve import solve
from flows.commands.sql import sql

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


for command in (init, run, backfill, solve, check, margins, fit, sql, report, export, rollback):
    app.command()(command)


def main() -> None:
    try:
        app()
    except BmpError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
    finally:
        gc.freeze()  # or Python spends a second, as it ends, looking for garbage among the libraries
