"""What a flow run leaves in Prefect: its progress in the logs, and its summary as an artifact."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from prefect.artifacts import create_markdown_artifact
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run

from bmp_core.base.errors import BmpError
from bmp_core.base.text import as_markdown
from flows.runtime.backfill_plan import BackfillError

LOGGERS = ("bmp_core", "flows", "tasks")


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
def recording() -> Iterator[None]:
    """Send progress to the run's log, and leave the reason as its artifact if it fails."""
    handler, loggers = _RunLog(), [logging.getLogger(name) for name in LOGGERS]
    for logger in loggers:
        logger.addHandler(handler)
        logger.setLevel(logger.level or logging.INFO)
    try:
        yield
    except Exception as error:
        done = error.summary if isinstance(error, BackfillError) else "The run failed."
        leave_summary(f"{done}\n\n{error}")
        raise
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


def leave_summary(text: str) -> str:
    create_markdown_artifact(as_markdown(text), key=f"{flow_run.flow_name}-summary")
    return text
