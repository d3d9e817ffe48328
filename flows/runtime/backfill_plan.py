"""Which days a backfill must solve, and what became of each."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import groupby
from pathlib import Path

from bmp_core.base.errors import BmpError, Fault, InputError
from bmp_core.base.text import printable, table
from bmp_core.campaign.ingest import Ingester
from bmp_core.warehouse.history import History

MOST_DAYS = 36_600  # a century: anything longer is a mistyped year


class BackfillError(BmpError):
    """Some days failed. The others are published."""

    def __init__(self, message: str, summary: str = "", exit_status: int = 1) -> None:
        super().__init__(message)
        self.summary, self.exit_status = summary, exit_status


@dataclass(frozen=True)
class Failure:
    reason: str
    exit_status: int


@dataclass
class BackfillPlan:
    days: list[date]
    wanted: dict[date, str] = field(default_factory=dict)  # fingerprints, earliest day first
    pinned: int = 0
    withdrawn: int = 0
    published: int = 0
    failed: dict[date, Failure] = field(default_factory=dict)
    warnings: dict[str, list[date]] = field(default_factory=dict)

    @property
    def solves(self) -> int:
        return len(set(self.wanted.values()))

    def fail(self, day: date, error: BaseException) -> None:
        """Only the words are kept: an error's traceback holds on to the whole problem."""
        if isinstance(error, BmpError):
            # A reason that names its own day would hide that many days share it.
            self.failed[day] = Failure(
                str(error).replace(f"{day} is before", "the day is before"), error.exit_status
            )
        else:
            self.failed[day] = Failure(f"{type(error).__name__}: {error}", 1)

    def warn(self, day: date, warnings: list[str]) -> None:
        for warning in warnings:
            self.warnings.setdefault(warning, []).append(day)

    def summary(self, campaign: str, warehouse: Path, held: str | None = None) -> str:
        """`held` warns that a day in the future keeps all of these from being served."""
        unchanged = len(self.days) - self.published - self.pinned - self.withdrawn - len(self.failed)
        counts = {
            "Days published": self.published,
            "Days unchanged": unchanged,
            "Days pinned by a rollback": self.pinned,
            **({"Days whose inputs were withdrawn": self.withdrawn} if self.withdrawn else {}),
            "Days failed": len(self.failed),
            "Distinct inputs to solve": self.solves,
        }
        title = f"{printable(campaign)}, {self.days[0]} to {self.days[-1]}"
        rows = table([(name, f"{count:,}") for name, count in counts.items()])
        warnings = [f"Warning, {_span(days)}: {warning}" for warning, days in self.warnings.items()]
        warnings += [f"Warning: {held}"] if held and held not in self.warnings else []
        place = f"The warehouse is {printable(str(warehouse))}"
        return "\n\n".join(filter(None, (title, rows, "\n".join(warnings), place)))

    def failures(self) -> str:
        """The failed days with their causes; empty if there are none."""
        lines = [f"{len(self.failed):,} of {len(self.days):,} days failed:"] if self.failed else []
        for failure, run in groupby(self.days, self.failed.get):
            if failure is not None:
                lines.append(_span(list(run)))
                lines += [f"  {printable(line)}" for line in failure.reason.splitlines()]
        return "\n".join(lines)

    def raise_failures(self, summary: str = "") -> None:
        """The exit status is that of the failed days, if they agree on one."""
        if statuses := {failure.exit_status for failure in self.failed.values()}:
            raise BackfillError(self.failures(), summary, statuses.pop() if len(statuses) == 1 else 1)


def _span(days: list[date]) -> str:
    return f"{days[0]} to {days[-1]}" if days[1:] else str(days[0])


def days_between(first: date, last: date) -> list[date]:
    count = (last - first).days + 1
    if count < 1:
        raise InputError(Fault("--from", f"the first day, {first}, is after the last, {last}"))
    if count > MOST_DAYS:
        raise InputError(Fault("--from", f"{first} to {last} is {count:,} days; the limit is {MOST_DAYS:,}"))
    return [first + timedelta(offset) for offset in range(count)]


def plan(reader: Ingester, history: History, days: list[date], force: bool) -> BackfillPlan:
    """Compare each day's inputs with what the warehouse holds."""
    work = BackfillPlan(days)
    for day in days:
        try:
            fingerprint = reader.fingerprint(day)
        except BmpError as error:
            work.fail(day, error)
            continue
        if force or history.needs(day, fingerprint):
            work.wanted[day] = fingerprint
        elif history.pinned(day):
            work.pinned += 1
        elif history.withdrawn_on(day, fingerprint) or not history.day(day).stack:
            work.withdrawn += 1
    return work
