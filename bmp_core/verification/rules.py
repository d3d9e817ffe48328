"""What a schedule must satisfy before any customer sees it."""

from collections.abc import Callable, Iterator

import numpy as np

from bmp_core.base.arrays import Bools, Ints
from bmp_core.model.objective import ChoiceModel
from bmp_core.model.problem import Problem, Style
from bmp_core.model.schedule import Controller, Schedule
from bmp_core.verification.product import ProductMdp, name_place
from bmp_core.verification.replay import AMOUNT_ROUNDING, FLOAT_ERROR

NAMED = 3  # cases of one kind that are spelled out


def name_some(cases: Ints, describe: Callable[[int], str]) -> Iterator[str]:
    """A sentence for each of the first few cases, the last of which counts the rest."""
    for position, case in enumerate(cases[:NAMED], start=1):
        rest = len(cases) - NAMED if position == NAMED else 0
        yield describe(case) + (f" (and {rest:,} more like it)" if rest > 0 else "")


def malformation(problem: Problem, schedule: Schedule | Controller) -> str | None:
    """Why the schedule cannot even be replayed."""
    if isinstance(schedule, Controller):
        return _malformed_controller(problem, schedule)
    shape = (problem.horizon, problem.mdp.n_pairs)
    if schedule.amounts.shape != shape:
        return f"the schedule has {schedule.amounts.shape} stages and pairs, not {shape}"
    return None


def _malformed_controller(problem: Problem, controller: Controller) -> str | None:
    sets, pairs = controller.candidates, problem.mdp.n_pairs
    if problem.rules.style is not Style.ADAPTIVE or problem.horizon > 1:
        return "a controller needs the adaptive style and customers who do not plan"
    columns = (controller.row_set, controller.row_pair, controller.amounts, controller.next_set)
    if len({column.shape for column in columns}) > 1:
        return "the controller's columns differ in length"
    members = np.array([segment for members in sets for segment in members], dtype=np.int64)
    numbered = (
        (controller.row_set, len(sets)),
        (controller.next_set, len(sets)),
        (controller.row_pair, pairs),
        (members, len(problem.segments)),
    )
    if not sets or any(((numbers < 0) | (numbers >= count)).any() for numbers, count in numbered):
        return "the controller names a set, a pair or a segment that does not exist"
    if len(set(map(frozenset, sets))) < len(sets):
        return "the controller lists a set of candidates twice"
    if (np.diff(controller.row_set.astype(np.int64) * pairs + controller.row_pair) <= 0).any():
        return "the controller's rows are repeated or out of order"
    return None


class OfferRules:
    """The rules on amounts. They hold for every offer, also where no segment goes."""

    def __init__(self, problem: Problem, schedule: Schedule | Controller) -> None:
        self._problem, self._schedule = problem, schedule
        if isinstance(schedule, Controller):
            made = schedule.amounts != 0
            self._context, self._pair = schedule.row_set[made], schedule.row_pair[made]
            self._amount = schedule.amounts[made]
        else:
            self._context, self._pair = schedule.amounts.nonzero()
            self._amount = schedule.amounts[self._context, self._pair]

    def unpayable(self) -> Iterator[str]:
        yield from self._name(~np.isfinite(self._amount), "is not a finite number")
        yield from self._name(self._amount < 0, "is negative")

    def forbidden(self) -> Iterator[str]:
        rules, amount = self._problem.rules, self._amount
        caps, floors = self._problem.caps[self._pair], self._problem.floors[self._pair]
        rounding = AMOUNT_ROUNDING + FLOAT_ERROR * amount
        if self._problem.choice_model is ChoiceModel.LOGIT:
            # What writing an amount in decimals can change, in any unit of money.
            rounding = np.minimum(1e-9 * amount, AMOUNT_ROUNDING) + 1e-14 * amount
        over, under = np.flatnonzero(amount > caps + rounding), np.flatnonzero(amount < floors - rounding)
        yield from name_some(over, lambda i: f"{self._offer(i)} is over its cap of {caps[i]:.10g}")
        yield from name_some(under, lambda i: f"{self._offer(i)} is under its floor of {floors[i]:.10g}")
        if rules.step is not None:
            off_step = np.abs(amount - np.rint(amount / rules.step) * rules.step) > rounding
            yield from self._name(off_step, f"is not a multiple of the step {rules.step:.10g}")
        if rules.style is Style.SINGLE:
            state = self._problem.mdp.pair_state[self._pair]
            again = (np.diff(state, prepend=-1) == 0) & (np.diff(self._context, prepend=-1) == 0)
            yield from self._name(again, "is not the only one there, as the single style requires")

    def _name(self, broken: Bools, cause: str) -> Iterator[str]:
        return name_some(np.flatnonzero(broken), lambda i: f"{self._offer(i)} {cause}")

    def _offer(self, i: int) -> str:
        mdp, pair = self._problem.mdp, self._pair[i]
        place = name_place(self._problem, self._schedule, self._context[i], mdp.pair_state[pair])
        return f"the offer of {self._amount[i]:.10g} for {mdp.label(pair)[1]!r} in {place}"


def missing_rows(product_mdp: ProductMdp) -> Iterator[str]:
    """Where a controller would leave a shop with no answer, whatever the customer has done."""
    controller, graph = product_mdp.schedule, product_mdp.graph
    if not isinstance(controller, Controller):
        return
    met = graph.met_from(np.unique(product_mdp.starts.indices))
    actions = np.diff(product_mdp.problem.mdp.first_pair)[product_mdp.state[met]]
    rows = np.diff(graph.first_row)[met]
    gaps = met[(rows < actions) & (product_mdp.live[met] | (rows > 0))]
    yield from name_some(gaps, lambda place: f"the controller lacks rows for {product_mdp.where(place)}")
    if () in controller.candidates:
        empty = controller.candidates.index(())
        if (controller.next_set[controller.row_set == empty] != empty).any():
            yield "the controller lets a customer leave the empty set of candidates"
