"""A fit as people read it, and as JSON."""

from dataclasses import asdict
from typing import Any

import numpy as np

from bmp_core.base.arrays import Floats
from bmp_core.base.text import printable, table
from bmp_core.estimation.fit import Fit
from bmp_core.estimation.purchases.purchases import Purchases
from bmp_core.estimation.validation import HeldOut
from bmp_core.model.inputs import Weights


def summarise_fit(purchases: Purchases, fit: Fit, held_out: HeldOut | None, warnings: list[str]) -> str:
    count = f"{len(fit.names)} segment{'s' * (len(fit.names) > 1)}"
    title = (
        f"{count} from {len(purchases.choices):,} purchases by {len(purchases.choices.first_occasion):,} "
        f"customers: log-likelihood {fit.log_likelihood:.4f}"
    )
    scores = ", ".join(f"{number}: {score:.1f}" for number, score in enumerate(fit.bic, 1))
    rows = [
        ["Segment", *fit.names],
        ["Share", *(f"{share:.1%}" for share in fit.shares)],
        [""] * (len(fit.names) + 1),
        *_section("Coefficients (s.e.)", fit.coefficients),
        [""] * (len(fit.names) + 1),
        *_section("In money (s.e.)", fit.weights),
        ["  noise", *map(_digits, fit.noise)],
    ]
    parts = [
        title + (f"\nBIC by the number of segments: {scores}" if scores else ""),
        table(rows),
        _held_out_table(held_out),
        "\n".join(f"Warning: {printable(warning)}" for warning in warnings),
    ]
    return "\n\n".join(filter(None, parts))


def _section(title: str, weights: Weights) -> list[list[str]]:
    assert weights.standard_errors is not None
    rows = [[title, *[""] * len(weights.values)]]
    for name, values, errors in zip(
        weights.features, weights.values.T, weights.standard_errors.T, strict=True
    ):
        cells = (
            _digits(value) + (f" ({_digits(error, 2)})" if error else "")
            for value, error in zip(values, errors, strict=True)
        )
        rows.append([f"  {name}", *cells])
    return rows


def _digits(value: float, digits: int = 4) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def _held_out_table(held_out: HeldOut | None) -> str:
    if held_out is None:
        return "There are too few purchases to hold out each customer's last."
    scores = {"These segments": held_out.model, "Repeat the last product": held_out.repeat_last}
    rows = [(name, f"{score.hit_rate:.1%}", f"{score.log_likelihood:.4f}") for name, score in scores.items()]
    return table([(f"{held_out.purchases:,} last purchases, held out", "Hits", "Mean log-likelihood"), *rows])


def fit_record(
    purchases: Purchases, fit: Fit, held_out: HeldOut | None, warnings: list[str]
) -> dict[str, Any]:
    def named(values: Floats | None, segment: int) -> dict[str, float]:
        assert values is not None
        return dict(zip(fit.weights.features, values[segment].tolist(), strict=True))

    members = fit.members
    return {
        "log_likelihood": fit.log_likelihood,
        "purchases": len(purchases.choices),
        "customers": len(purchases.choices.first_occasion),
        "bic": [{"segments": count, "bic": score} for count, score in enumerate(fit.bic, 1)],
        "held_out": None if held_out is None else asdict(held_out),
        "warnings": warnings,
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
