"""A flow's dealings with its warehouse. With no Prefect, so that a command can ask what there is to do."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from bmp_core.base.errors import BmpError
from bmp_core.campaign.guards import GuardError, check_guards
from bmp_core.model.inputs import Inputs
from bmp_core.model.problem import Problem
from bmp_core.model.result import Result
from bmp_core.model.solution import Solution
from bmp_core.report import publication
from bmp_core.warehouse.copy.copies import CopyError, copy_views, is_copied
from bmp_core.warehouse.copy.destinations import full_name
from bmp_core.warehouse.errors import WarehouseError
from bmp_core.warehouse.history import History, Run
from bmp_core.warehouse.publishing import Review
from bmp_core.warehouse.warehouse import Warehouse
from flows.runtime.source import Source


class Outlet:
    """Make it before reading the source, which from then on leaves out the customers who were forgotten."""

    def __init__(self, source: Source, folder: Path, force: bool = False) -> None:
        self._source, self.campaign, self.force = source, source.campaign, force
        self.warehouse = Warehouse(folder)
        self.review = Review(self._admit, source.opened_at)
        self.stopped: dict[date, GuardError] = {}
        self.warnings: dict[date, list[str]] = {}
        self._repairs: set[date] = set()
        source.reader.leave_out(self.warehouse.forgotten())

    def history(self) -> History:
        return self.warehouse.history(self.campaign.name)

    def needs(self, day: date) -> bool:
        """Whether to solve. What is published is decided again afterwards, under the warehouse's lock."""
        history, fingerprint = self.history(), self._source.reader.fingerprint(day)
        if history.to_repair(day, fingerprint):
            self._repairs.add(day)
        return self.force or history.needs(day, fingerprint)

    def is_done(self, day: date) -> bool:
        """Whether a night would neither publish, repair nor copy anything."""
        try:
            return not self.needs(day) and (not self._copy_to or is_copied(self.warehouse, self._copy_to))
        except BmpError:  # which the night itself is to meet and report
            return False

    def steadied(self, day: date, problem: Problem, solution: Solution) -> Solution:
        """The offers of the day before in place of these, if these do not gain `offers.min_gain` more."""
        min_gain = self.campaign.offers.min_gain
        if min_gain is None or (previous := self.history().previous(day)) is None:
            return solution
        from bmp_core.analysis.previous_offers import keep_previous

        try:
            return keep_previous(problem, solution, self.warehouse.offers(previous), min_gain)
        except WarehouseError as error:
            warning = f"The offers of {previous.as_of} could not be kept: {error}"
            return replace(solution, warnings=(*solution.warnings, warning))

    def passed(self, inputs: Inputs) -> Inputs:
        """The inputs with the warnings of their publication. Raises if a guard stopped it."""
        if error := self.stopped.get(inputs.as_of):
            raise error
        return replace(inputs, warnings=(*inputs.warnings, *self.warnings.get(inputs.as_of, ())))

    def whereabouts(self, day: date, run: Run | None = None) -> str:
        """What became of a day, for which `run` was published or else nothing."""
        history, folder = self.history(), self.warehouse.folder
        if run is not None:
            lines = [publication.published(run, folder)]
        else:
            fingerprint = self._source.reader.fingerprint(day)
            lines = [publication.unpublished(history, self.campaign.name, day, fingerprint, folder)]
            if day in self._repairs and not history.to_repair(day, fingerprint):
                lines.append("Its damaged files are repaired.")
        if held := self.held_by_future(day):
            lines += [f"Warning: {held}"] * (held not in self.warnings.get(day, ()))
        elif day in history.live and (latest := max(history.live)) > day:
            lines.append(f"current_offers stays with the later day {latest}.")
        return "\n".join(lines)

    def held_by_future(self, day: date) -> str | None:
        return publication.held_by_future(self.history(), day, self._source.today())

    def with_copy(self, summary: str, failures: str = "") -> str:
        """Bring the campaign's copy up to date, if it has one. Its failure hides nothing else of the run."""
        if not self._copy_to or not self.warehouse.ledger().head:
            return summary
        try:
            return (
                f"{summary}\n{publication.copied(copy_views(self.warehouse, self._copy_to), self._copy_to)}"
            )
        except BmpError as error:
            failure = f"But the copy failed, and the next run or `bmp copy` will finish it. {error}"
            raise CopyError("\n".join(filter(None, (summary, failures, failure)))) from None

    @property
    def _copy_to(self) -> str | None:
        place = self.campaign.warehouse.copy_to
        return place and full_name(place, self.campaign.folder)

    def _admit(self, history: History, inputs: Inputs, result: Result) -> Inputs | None:
        day = inputs.as_of
        self.stopped.pop(day, None)  # a publication may be tried again
        try:
            warnings = check_guards(self.campaign.guards, history, inputs, result, self.review.read_at)
        except GuardError as error:
            self.stopped[day] = GuardError(str(error))  # its traceback would hold on to the whole problem
            return None
        held = publication.held_by_future(history, day, self._source.today())
        self.warnings[day] = [*warnings, *filter(None, [held])]
        return self.passed(inputs)
