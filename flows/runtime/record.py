"""What a flow run leaves in Prefect: its progress in the logs, and its summary as an artifact."""

import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client
from prefect.concurrency.sync import concurrency
from prefect.logging.handlers import APILogHandler
from prefect.runtime import deployment, flow_run

from bmp_core.base.digest import digest
from bmp_core.base.errors import BmpError, out_of_memory
from bmp_core.base.text import as_markdown
from bmp_core.campaign.loading import load_campaign
from flows.runtime.backfill_plan import BackfillError
from flows.runtime.server_loss import exit_if_server_is_lost
from flows.runtime.source import Source, opened

LOGGERS = ("bmp_core", "flows", "tasks")
_LEASE_SECONDS = 60  # the least that Prefect allows; a run that is killed keeps its turn this long

_campaign: ContextVar[str | None] = ContextVar("campaign", default=None)


def _without_traceback(record: logging.LogRecord) -> bool:
    """Our own errors say all there is to say."""
    if record.exc_info and isinstance(record.exc_info[1], BmpError):
        record.exc_info = None
    return True


# For good, since Prefect logs a flow's failure after the flow's own code has ended.
for _name in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_name).addFilter(_without_traceback)


class _RunLog(APILogHandler):
    """Names the run itself, since the solver's threads have no Prefect context."""

    def __init__(self) -> None:
        super().__init__()
        self._run = flow_run.id

    def emit(self, record: logging.LogRecord) -> None:
        record.flow_run_id = self._run
        super().emit(record)


@contextmanager
def campaign_run(path: Path) -> Iterator[Source]:
    """Open a flow's campaign and wait for its turn. Progress is logged, and a failure leaves its reason."""
    with ExitStack() as stack:
        stack.enter_context(_logging())
        stack.callback(_campaign.reset, _campaign.set(deployment.name))
        try:
            with out_of_memory():
                if deployment.id:  # opened afterwards, or a run that waited would use old settings
                    stack.enter_context(_turn(load_campaign(path).name))
                source = stack.enter_context(opened(path))
                _campaign.set(source.campaign.name)
                yield source
        except Exception as error:
            done = error.summary if isinstance(error, BackfillError) else "The run failed."
            leave_summary(f"{done}\n\n{error}")
            raise


def leave_summary(text: str) -> str:
    exit_if_server_is_lost(text)
    name = _campaign.get()
    key = f"{flow_run.flow_name}-summary" + (f"-{slug(name)}" if name else "")
    create_markdown_artifact(as_markdown(text), key=key)
    return text


def slug(name: str) -> str:
    """In the letters that Prefect allows in a key, and different for different names."""
    plain = re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")[:60]
    return plain if plain == name else f"{plain}-{digest(name)[:8]}".lstrip("-")


@contextmanager
def _logging() -> Iterator[None]:
    handler, loggers = _RunLog(), [logging.getLogger(name) for name in LOGGERS]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logger.level or logging.INFO)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


@contextmanager
def _turn(campaign: str) -> Iterator[None]:
    """One slot for all of a campaign's deployments, since each one's own limit does not see the others."""
    name = f"bmp-{slug(campaign)}"
    with get_client(sync_client=True) as client:
        client.upsert_global_concurrency_limit_by_name(name, 1)
    with concurrency(name, lease_duration=_LEASE_SECONDS):
        yield
