"""A fit as people read it, and as JSON."""

from dataclasses import asdict, dataclass

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.text import table
from bmp_core.estimation.events.log import EventLog
from bmp_core.estimation.fit import Fit
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.purchases.validation import HeldOut
from bmp_core.estimation.responses import Responses
from bmp_core.model.inputs import Weights
from bmp_core.report.formatting import Record, notes, paragraphs

_COMMON = 0.05  # a log's rarer actions are in the JSON alone


@dataclass(frozen=True, eq=False)
class Findings:
    data: Purchases | Responses | EventLog
    fit: Fit
    held_out: HeldOut | None  # of purchases; `bmp backtest` tests any fit
    assumptions: list[str]
    warnings: list[str]

    @property
    def extent(self) -> tuple[int, str, int]:
        """The number of occasions, what they are, and the number of their customers."""
        match self.data:
            case Purchases(choices=choices):
                return len(choices), "purchases", len(choices.first_occasion)
            case Responses() as responses:
                return len(responses), "responses", len(responses.customers)
            case EventLog() as log:
                return len(log.steps) - len(log.first_steps), "choices", len(log.customers)


def summarise_fit(findings: Findings) -> str:
    fit, data, (occasions, kind, customers) = findings.fit, findings.data, findings.extent
    count = f"{len(fit.names)} segment{'s' * (len(fit.names) > 1)}"
    extent = f"{occasions:,} {kind} by {customers:,} customers"
    title = f"{count} from {extent}: log-likelihood {fit.log_likelihood:.4f}"
    scores = ", ".join(f"{number}: {score:.1f}" for number, score in enumerate(fit.bic, 1))
    gap, noise = [""] * (len(fit.names) + 1), ["  noise", *map(_digits, fit.noise)]
    rows = [["Segment", *fit.names], ["Share", *(f"{share:.1%}" for share in fit.shares)], gap]
    coefficients = _section("Coefficients (s.e.)", fit.coefficients)
    if isinstance(data, EventLog):
        rows += [*coefficients[:2], noise, gap, *_common_actions(data, fit)]
    else:
        rows += [*coefficients, gap, *_section("In money (s.e.)", fit.weights), noise]
    return paragraphs(
        title + (f"\nBIC by the number of segments: {scores}" if scores else ""),
        table(rows),
        _held_out_table(findings.held_out) if isinstance(data, Purchases) and fit.responsive else "",
        notes(findings.assumptions),
        notes([], findings.warnings),
    )


def _common_actions(log: EventLog, fit: Fit) -> list[list[str]]:
    rows = [[f"With no offers (from {_COMMON:.0%})", *[""] * len(fit.names)]]
    for pair, shares in enumerate(log.probabilities(fit.posterior.mean)[:, : log.n_pairs].T):
        if shares.max() >= _COMMON:
            rows.append([f"  {log.label(pair)}", *(f"{share:.1%}" for share in shares)])
    return rows


def _section(title: str, weights: Weights) -> list[list[str]]:
    assert weights.standard_errors is not None
    rows = [[title, *[""] * len(weights.values)]]
    for name, *columns in zip(weights.features, weights.values.T, weights.standard_errors.T, strict=True):
        rows.append([f"  {name}", *map(_with_error, *columns)])
    return rows


def _with_error(value: float, error: float) -> str:
    return _digits(value) + (f" ({_digits(error, 2)})" if error else "")


def _digits(value: float, digits: int = 4) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def _held_out_table(held_out: HeldOut | None) -> str:
    if held_out is None:
        return "There are too few purchases to hold out each customer's last."
    scores = {"These segments": held_out.model, "Repeat the last product": held_out.repeat_last}
    rows = [(name, f"{score.hit_rate:.1%}", f"{score.log_likelihood:.4f}") for name, score in scores.items()]
    return table([(f"{held_out.purchases:,} last purchases, held out", "Hits", "Mean log-likelihood"), *rows])


def fit_record(findings: Findings) -> Record:
    fit, held_out, (occasions, _, customers) = findings.fit, findings.held_out, findings.extent

    def named(values: Floats | None, segment: int) -> dict[str, float]:
        assert values is not None
        return dict(zip(fit.weights.features, values[segment].tolist(), strict=True))

    members = fit.members
    return {
        "log_likelihood": fit.log_likelihood,
        "purchases": occasions,
        "customers": customers,
        "bic": [{"segments": count, "bic": score} for count, score in enumerate(fit.bic, 1)],
        "held_out": None if held_out is None else asdict(held_out),
        "assumptions": findings.assumptions,
        "warnings": findings.warnings,
        "segments": [
            {
                "segment": name,
                "share": float(fit.shares[segment]),
                "noise": float(fit.noise[segment]),
                "coefficients": named(fit.coefficients.values, segment),
                "standard_errors": named(fit.coefficients.standard_errors, segment),
                "weights": named(fit.weights.values, segment),
                "weight_standard_errors": named(fit.weights.standard_errors, segment),
            }
            for segment, name in enumerate(fit.names)
        ],
        "members": [
            {"customer": customer, "segment": fit.names[segment], "probability": probability}
            for customer, segment, probability in zip(
                members.customers, members.segment.tolist(), members.probability.tolist(), strict=True
            )
        ],
    }
