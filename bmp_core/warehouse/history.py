"""Which run is live on each day of a campaign, and whether a day needs publishing."""

from collections import defaultdict
from dataclasses import dataclass, field, fields
from datetime import date

from bmp_core.warehouse.ledger import Ledger

PUBLISH, ROLLBACK = "publish", "rollback"


@dataclass(frozen=True)
class Run:
    campaign: str
    as_of: date
    run_id: str
    version: int  # from 1, within its day
    fingerprint: str
    status: str
    worst_case_cost: float


RUN_FIELDS = tuple(each.name for each in fields(Run))


@dataclass
class Day:
    """A publication puts a run on top of the stack, and a rollback takes the top one off."""

    stack: list[Run] = field(default_factory=list)
    versions: int = 0
    rejected: set[str] = field(default_factory=set)  # fingerprints rolled back since the last publication


class History:
    """One campaign at one moment. Its look-ups read no file."""

    def __init__(self, ledger: Ledger, campaign: str) -> None:
        self._days: defaultdict[date, Day] = defaultdict(Day)
        for event, *values in ledger.columns("event", *RUN_FIELDS):
            if values[0] == campaign:
                self.record(event, Run(*values))

    def record(self, event: str, run: Run) -> None:
        day = self._days[run.as_of]
        if event == ROLLBACK:
            day.rejected.add(day.stack.pop().fingerprint)
        else:
            day.stack.append(run)
            day.versions = run.version
            day.rejected.clear()

    def day(self, as_of: date) -> Day:
        return self._days.get(as_of, Day())

    @property
    def live(self) -> dict[date, Run]:
        """Each published day's live run, earliest first."""
        return {as_of: self._days[as_of].stack[-1] for as_of in sorted(self._days)}

    def needs(self, as_of: date, fingerprint: str) -> bool:
        """Whether these inputs are new: neither those of the live run, nor ones that were rolled back."""
        day = self.day(as_of)
        return not day.stack or fingerprint not in {day.stack[-1].fingerprint, *day.rejected}

    def pinned(self, as_of: date) -> bool:
        return bool(self.day(as_of).rejected)

    def previous_cost(self, as_of: date) -> float | None:
        """The worst-case cost of the last published day before this one."""
        previous = max((day for day in self._days if day < as_of), default=None)
        return None if previous is None else self._days[previous].stack[-1].worst_case_cost
