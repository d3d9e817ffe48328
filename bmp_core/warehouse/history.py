"""Which run is live on each day of a campaign, and whether a day needs publishing."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from dataclasses import dataclass, field, fields
from datetime import date, datetime, timedelta

from bmp_core.base.faults import quoted, refusal
from bmp_core.warehouse.ledger import Entry, Event, Ledger, utc_now
from bmp_core.warehouse.parts import Part, is_intact, read_part


@dataclass(frozen=True)
class Run:
    campaign: str
    as_of: date
    run_id: str
    version: int  # from 1, within its day
    fingerprint: str
    status: str
    worst_case_cost: float
    objective: str = "worst_case"  # the only one of format 1
    spend: float | None = None  # on one logit customer, on average

    @classmethod
    def of(cls, entry: Entry) -> "Run":
        return cls(**{name: entry[name] for name in _RUN_FIELDS if entry[name] is not None})


_RUN_FIELDS = tuple(each.name for each in fields(Run))
_DAY_EVENTS = (Event.PUBLISH, Event.ROLLBACK, Event.WITHDRAW)


@dataclass
class Day:
    """A publication puts a run on top of the stack, a rollback takes one off, and a withdrawal all."""

    stack: list[Run] = field(default_factory=list)
    versions: int = 0
    rejected: set[str] = field(default_factory=set)  # fingerprints taken off since the last publication
    read_at: datetime = datetime.min  # when the inputs of its publications were last read
    published_at: datetime = datetime.min
    undone_at: datetime = datetime.min  # the last rollback or withdrawal


class History:
    """One campaign at one moment."""

    def __init__(self, ledger: Ledger, campaign: str) -> None:
        self._ledger, self._campaign = ledger, campaign
        self._days: defaultdict[date, Day] = defaultdict(Day)
        self._undone: dict[Event, set[tuple[date, str]]] = {Event.ROLLBACK: set(), Event.WITHDRAW: set()}
        self._parts: dict[str, dict[str, Part]] = {}  # of runs that the ledger does not have yet
        self._intact: set[Part] = set()
        self._segments: dict[Part, list[str]] = {}
        self._live_days: list[date] = []  # sorted
        names = ("event", "recorded_at", "read_at", *_RUN_FIELDS)
        for values in ledger.columns(*names):
            entry = dict(zip(names, values, strict=True))
            if entry["campaign"] == campaign and entry["event"] in _DAY_EVENTS:
                self._record(entry)

    def add(self, entry: Entry, parts: dict[str, Part]) -> Run:
        """Count a publication that is about to be committed."""
        self._parts[entry["run_id"]] = parts
        self._record(entry)
        return Run.of(entry)

    def _record(self, entry: Entry) -> None:
        event, run = Event(entry["event"]), Run.of(entry)
        day = self._days[run.as_of]
        day.versions = max(day.versions, run.version)
        if event is Event.PUBLISH:
            if not day.stack:
                insort(self._live_days, run.as_of)
            day.stack.append(run)
            day.rejected.clear()
            day.published_at = entry["recorded_at"]
            day.read_at = max(day.read_at, entry["read_at"] or datetime.min)
            # Only --force can have published these, and so somebody has vouched for them.
            self._undone[Event.WITHDRAW] -= self._since(Event.WITHDRAW, run.as_of, run.fingerprint)
            self._undone[Event.ROLLBACK].discard((run.as_of, run.fingerprint))
            return
        if event is Event.ROLLBACK:
            run = day.stack.pop()
        elif day.stack:  # a pruned day keeps its withdrawal, but not its runs
            day.stack.clear()
            self._live_days.remove(run.as_of)
        day.rejected.add(run.fingerprint)
        day.undone_at = entry["recorded_at"]
        if not day.stack or day.stack[-1].fingerprint != run.fingerprint:
            self._undone[event].add((run.as_of, run.fingerprint))

    def day(self, as_of: date) -> Day:
        return self._days.get(as_of, Day())

    @property
    def live(self) -> dict[date, Run]:
        """Each published day's live run, earliest first."""
        return {as_of: self._days[as_of].stack[-1] for as_of in self._live_days}

    @property
    def current(self) -> Run | None:
        """The live run of the latest day."""
        return self._live_at(len(self._live_days) - 1)

    def require_live(self, as_of: date | None) -> Run:
        """The live run of a day, by default the latest, or else an error that says why there is none."""
        self._ledger.require_campaign(self._campaign)
        live, campaign = self.live, quoted(self._campaign)
        if as_of is not None and as_of not in live and self.day(as_of).versions:
            raise refusal("--as-of", f"{campaign} has no run of {as_of}, since that day was withdrawn")
        if not live:
            raise refusal(str(self._ledger.layout.root), f"every day of {campaign} was withdrawn")
        day = as_of or max(live)
        if day not in live:
            nearest = min(live, key=lambda published: abs(published - day))
            raise refusal("--as-of", f"{campaign} has no run of {day}; the nearest is of {nearest}")
        return live[day]

    def previous(self, as_of: date) -> Run | None:
        """The live run of the last published day before this one."""
        return self._live_at(bisect_left(self._live_days, as_of) - 1)

    def following(self, as_of: date) -> Run | None:
        return self._live_at(bisect_right(self._live_days, as_of))

    def is_new(self, as_of: date, fingerprint: str) -> bool:
        """Whether these inputs are neither those of the live run, nor ones that were taken out of service."""
        refused = fingerprint in self.day(as_of).rejected or self.withdrawn_on(as_of, fingerprint)
        return not (refused or self._is_live(as_of, fingerprint))

    def needs(self, as_of: date, fingerprint: str) -> bool:
        """Whether to solve: the inputs are new, or they are those of a live run with a damaged file."""
        return self.is_new(as_of, fingerprint) or bool(self.to_repair(as_of, fingerprint))

    def to_repair(self, as_of: date, fingerprint: str) -> list[Part]:
        """The damaged files of the day's live run, if it has these inputs."""
        if not self._is_live(as_of, fingerprint):
            return []
        unchecked = set(self._parts_of(self.day(as_of).stack[-1]).values()) - self._intact
        self._intact.update(part for part in unchecked if is_intact(self._ledger.layout, part))
        return sorted(unchecked - self._intact)

    def pinned(self, as_of: date) -> bool:
        day = self.day(as_of)
        return bool(day.stack and day.rejected)

    def withdrawn_on(self, as_of: date, fingerprint: str) -> date | None:
        """The day, this one or an earlier one, from which these inputs were withdrawn."""
        return max((day for day, _ in self._since(Event.WITHDRAW, as_of, fingerprint)), default=None)

    def rolled_back_on(self, as_of: date, fingerprint: str) -> date | None:
        return max((day for day, _ in self._since(Event.ROLLBACK, as_of, fingerprint)), default=None)

    def segments(self, run: Run) -> list[str]:
        if (part := self._parts_of(run)["outcomes"]) not in self._segments:
            self._segments[part] = read_part(self._ledger.layout, part)["segment"].to_pylist()
        return self._segments[part]

    def _live_at(self, position: int) -> Run | None:
        days = self._live_days
        return self._days[days[position]].stack[-1] if 0 <= position < len(days) else None

    def _is_live(self, as_of: date, fingerprint: str) -> bool:
        return any(run.fingerprint == fingerprint for run in self.day(as_of).stack[-1:])

    def _since(self, event: Event, as_of: date, fingerprint: str) -> set[tuple[date, str]]:
        return {(day, own) for day, own in self._undone[event] if own == fingerprint and day <= as_of}

    def _parts_of(self, run: Run) -> dict[str, Part]:
        return self._parts.get(run.run_id) or self._ledger.parts_of(run.run_id)


def is_future(day: date) -> bool:
    """Whether it has begun in no time zone."""
    return day > (utc_now() + timedelta(hours=14)).date()


def live_runs(ledger: Ledger) -> dict[tuple[str, date], str]:
    """The live run of every campaign and day, in their order. A day's last event names it."""
    last = {
        (campaign, as_of): None if event == Event.WITHDRAW else run_id
        for event, campaign, as_of, run_id in ledger.columns("event", "campaign", "as_of", "run_id")
        if event in _DAY_EVENTS
    }
    return {day: run_id for day, run_id in sorted(last.items()) if run_id}
