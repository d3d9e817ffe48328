"""An offer trial, with a row for each person, and each audience's response to an offer:

    P(converts) = logistic(constant + offer x amount + any_offer x [amount > 0]).

The last term is kept where the data support it. An audience whose conversion does not rise with the amount
keeps its fitted conversion at 0 and at the least amount tried, and gains next to nothing from more.
"""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from scipy import sparse
from scipy.special import expit

from bmp_core.base import limits
from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.base.digest import digest
from bmp_core.base.faults import quoted, refusal
from bmp_core.estimation.count_logit import ANY_OFFER, OFFER, WEAK, Menus, fit_hierarchical
from bmp_core.estimation.fit import EXPLORE, NEGLIGIBLE, Fit, above_zero, describe
from bmp_core.estimation.mixture import Mixture
from bmp_core.estimation.rows import Rows, amounts, free_name, one_of, sorted_labels, usage
from bmp_core.estimation.settings import FitSettings
from bmp_core.model.inputs import Members
from bmp_core.tables import UNKNOWN, Table
from bmp_core.tables.dates import Days
from bmp_core.tables.lookup import distinct_rows

DATE, AUDIENCE = "date", "audience"
FEATURES = (OFFER, ANY_OFFER, "constant")
_FLAT = 100.0  # the deviation of a prior that says nothing, in utility
_SUPPORTED = 2.0  # standard errors


@dataclass(frozen=True, eq=False)
class Responses(Rows):
    """A row for each time that a person was asked, by customer and date."""

    place: str
    customers: tuple[str, ...]
    audiences: tuple[str, ...]
    customer: Ints
    audience: Ints
    offer: Floats
    converted: Bools
    day: Days | None
    settings: FitSettings

    def __len__(self) -> int:
        return len(self.offer)

    @property
    def latest(self) -> date | None:
        return None if self.day is None else self.day.max().item()

    @property
    def tried(self) -> Floats:
        """The amounts above 0, in rising order."""
        return np.unique(self.offer[self.offer > 0])

    @property
    def tells_any_offer(self) -> bool:
        """Whether the effect of an offer as such can be told from that of its amount."""
        return bool(self.offer.min() == 0 and len(self.tried) > 1)

    def digest(self) -> str:
        day = None if self.day is None else self.day.view(np.int64)
        rows = (self.customer, self.audience, self.offer, self.converted, day)
        return digest([self.customers, self.audiences], *rows)

    def predict(self, parameters: Floats) -> Floats:
        """Each row's probability of converting."""
        slope, any_offer, constant = parameters[self.audience].T
        probability: Floats = expit(constant + slope * self.offer + any_offer * (self.offer > 0))
        return probability

    def fit(self) -> Fit:
        last = np.diff(self.customer, append=-1) != 0  # a customer is in the audience of its latest row
        customers = tuple(self.customers[customer] for customer in self.customer[last].tolist())
        members = Members(customers, self.audience[last], np.ones(len(customers)))
        shares = np.bincount(members.segment, minlength=len(self.audiences)) / len(customers)
        mixture, tried = self._best_curve(shares), self.tried

        parameters = mixture.posterior.mean.copy()
        parameters[:, 0] = np.maximum(parameters[:, 0], NEGLIGIBLE / tried[-1])
        parameters[:, 1] += (mixture.posterior.mean[:, 0] - parameters[:, 0]) * tried[0]
        effects = [np.array([amount, 1.0]) for amount in (self.offer[self.offer > 0].mean(), tried[-1])]
        responsive = any(above_zero(mixture.posterior, effect, shares) for effect in effects)
        return describe(
            mixture, self.audiences, shares, members, FEATURES, parameters=parameters, responsive=responsive
        )

    def _best_curve(self, shares: Floats) -> Mixture:
        offers, menu = np.unique(self.offer, return_inverse=True)
        options = np.column_stack([offers, np.zeros(len(offers))]).ravel()
        menus = Menus(np.array([0, 2]), np.zeros(len(offers), dtype=np.int64), options)
        cells = (self.audience, 2 * menu + ~self.converted)
        counts = sparse.csr_array((np.ones(len(self)), cells), shape=(len(self.audiences), len(options)))
        if self.tells_any_offer and self.settings.any_offer is not False:
            full = _fit(replace(menus, terms=(OFFER, ANY_OFFER)), counts)
            signs = (above_zero(full.posterior, np.array([0.0, s]), shares, _SUPPORTED) for s in (1, -1))
            if self.settings.any_offer or any(signs):
                return full
        plain = _fit(menus, counts)
        return replace(plain, posterior=plain.posterior.with_fixed(1, 0.0))


def _fit(menus: Menus, counts: sparse.csr_array) -> Mixture:
    """The prior holds the whole back only where the data cannot, as where nobody converts for nothing."""
    whole = fit_hierarchical(menus, sparse.csr_array(counts.sum(axis=0)[None]), _FLAT)
    errors = whole.posterior.standard_errors[0] * menus.scales
    return fit_hierarchical(menus, counts, WEAK if errors.max() > WEAK / 2 else _FLAT)


def read_responses(table: Table, settings: FitSettings, until: date) -> Responses:
    """Rows after `until` are not looked at, but for their dates. Raises if the table's faults hold any."""
    column = one_of(table, "offer", "amount", "what each person was offered, and 0 for nothing")
    if DATE in table:
        table, _ = table.until(DATE, until)
    rows = len(table)
    table, unused = _complete(table, column)
    customers, customer = sorted_labels(table.labels("customer"))
    audiences, audience = _audiences(table)
    offer, converted = amounts(table, column), table.flags("converted")
    day = table.dates(DATE) if DATE in table else None
    table.faults.check()

    kept = _distinct(table, customer, day, np.column_stack([audience, offer, converted]))
    table.faults.assume(
        usage(table.title, "rows", rows, unused | {"that repeat another": len(table) - len(kept)})
    )
    responses = Responses(
        table.title, customers, audiences, customer, audience, offer, converted, day, settings
    ).take(kept)
    _check(responses, table)
    table.faults.check()
    return responses


def _complete(table: Table, column: str) -> tuple[Table, dict[str, int]]:
    """An empty cell is neither a refusal nor an offer of nothing."""
    no_outcome = table.labels("converted", blank=True).codes == UNKNOWN
    no_offer = (table.labels(column, blank=True).codes == UNKNOWN) & ~no_outcome
    if no_outcome.any():
        table.faults.warn(
            f"{table.title}: converted is empty in {no_outcome.sum():,} rows, which are left out. "
            "If those people did not convert, write 0, or the conversion is overstated."
        )
    if no_offer.any():
        table.faults.warn(
            f"{table.title}: {column} is empty in {no_offer.sum():,} rows, which are left out. "
            "If those people were offered nothing, write 0."
        )
    if (no_outcome | no_offer).all():
        raise refusal(table.title, f"no row has both {column} and converted")
    unused = {"with no outcome": int(no_outcome.sum()), "with an empty offer": int(no_offer.sum())}
    return table.take(np.flatnonzero(~no_outcome & ~no_offer), table.faults), unused


def _audiences(table: Table) -> tuple[tuple[str, ...], Ints]:
    names, audience = sorted_labels(table.labels(AUDIENCE, blank=True)) if AUDIENCE in table else ((), None)
    if audience is None or not names:
        return ("all",), np.zeros(len(table), dtype=np.int64)
    limits.check_limit(table.title, len(names), limits.AUDIENCES, "audiences")
    if (blank := audience == UNKNOWN).any():
        names, audience = (*names, free_name("unlabelled", names)), np.where(blank, len(names), audience)
        table.faults.assume(f"{table.title}: {blank.sum():,} rows with no audience form {quoted(names[-1])}.")
    return names, audience


def _distinct(table: Table, customer: Ints, day: Days | None, values: Floats) -> Ints:
    """One row for each customer and date, in that order."""
    days = np.zeros_like(customer) if day is None else (day - day.min()).astype(np.int64)
    hint = " on one date" if day is not None else " (a column 'date' would tell two apart)"

    def name(row: int) -> str:
        return f"the response of customer {quoted(table.cell('customer', row))}{hint}"

    return distinct_rows(table, customer * (days.max() + 1) + days, values, name)


def _check(responses: Responses, table: Table) -> None:
    faults, place, settings = table.faults, table.title, responses.settings
    if len(np.unique(responses.offer)) < 2:
        cause = f"everyone was offered {responses.offer[0]:g}, so the effect of money cannot be measured"
        faults.add(place, f"{cause}; {EXPLORE}")
    elif settings.any_offer and not responses.tells_any_offer:
        cause = "needs some people who were offered nothing, and at least two amounts for the others"
        faults.add("fit.any_offer", cause)
    elif responses.offer.min() > 0:
        faults.warn(
            f"{place}: everyone was offered something, so the conversion with no offer, and any gain over "
            "it, is extrapolated. Leave some people without an offer."
        )
    if settings.segments is not None:
        faults.add("fit.segments (--segments)", f"cannot be set: the segments are the audiences of {place}")
