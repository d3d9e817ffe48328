"""The `bmp` command."""

import gc
import io
import logging
import sys

import typer

from bmp_core.base.errors import BmpError, out_of_memory
from flows.cli.backfill import backfill
from flows.cli.backtest import backtest
from flows.cli.check import check
from flows.cli.export import export
from flows.cli.fit import fit
from flows.cli.frontier import frontier
from flows.cli.init import init
from flows.cli.margins import margins
from flows.cli.measure import measure
from flows.cli.report import report
from flows.cli.run import run
from flows.cli.solve import solve
from flows.cli.sql import sql
from flows.cli.upkeep import audit, copy, forget, prune, rollback, withdraw

app = typer.Typer(
    help="Verified offers that lead customers to a goal, for profit, within a budget, or at the least cost.",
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


for command in (
    *(init, fit, backtest, solve, check, frontier, margins, run, backfill),
    *(sql, report, export, measure, copy, withdraw, rollback, audit, prune, forget),
):
    app.command()(command)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The locale's encoding may lack a letter of the user's names, and escapes would spoil CSV and JSON.
        sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
    try:
        with out_of_memory():
            app()
    except BmpError as error:
        print(error, file=sys.stderr)
        sys.exit(error.exit_status)
    finally:
        gc.freeze()  # or Python spends a second, as it ends, looking for garbage among the libraries
