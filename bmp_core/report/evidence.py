"""The backtest, the gain's interval and the measured lift, as text and as JSON."""

import math
from collections.abc import Callable
from dataclasses import asdict
from types import SimpleNamespace

from bmp_core.base.text import printable, table
from bmp_core.model.analysis import Analysis
from bmp_core.model.evidence import Backtest, Gain, Lift, Measurement, Prediction
from bmp_core.model.verdict import Estimate
from bmp_core.report.formatting import Record, in_points, money, notes, paragraphs, percent, tries, wrapped


def gain_record(gain: Gain | None) -> Record:
    if gain is None:
        return {}
    return {
        "gain": gain.mean,
        "gain_low": gain.low,
        "gain_high": gain.high,
        "chance_of_gain": gain.chance,
        "gain_as_fitted": gain.as_fitted,
        "gain_measure": gain.measure,
        "gain_periods": gain.periods,
    }


def describe_gain(gain: Gain) -> str:
    if gain.low == gain.high == gain.as_fitted == 0:
        return "Gain over no offers: none, whatever the error of the fit."
    show: Callable[[float], str] = money
    unit, proviso = "of profit a customer", ""
    if gain.measure == "conversion":
        show, unit = in_points, f"points of conversion in {tries(gain.periods)}"
        proviso = " That says nothing of whether the offers pay."
    chance = "over 99%" if gain.chance > 0.99 else "under 1%" if gain.chance < 0.01 else f"{gain.chance:.0%}"
    return (
        f"Gain over no offers: {show(gain.mean)} {unit} (95%: {show(gain.low)} to {show(gain.high)}; "
        f"{show(gain.as_fitted)} if the fit were exact). The chance of a gain is {chance}.{proviso}"
    )


def summarise_evidence(analysis: Analysis) -> str:
    """For a run's summary; empty where nothing was fitted."""
    gain, backtest = analysis.gain, analysis.backtest
    texts = [gain and describe_gain(gain), backtest and f"Backtest. {printable(backtest.verdict)}"]
    return paragraphs(*(wrapped(text) for text in texts if text))


def backtest_record(backtest: Backtest) -> Record:
    overall = asdict(backtest.predictions[0])
    del overall["grouping"], overall["group"]
    groups = [asdict(each) for each in backtest.predictions[1:]]
    return {"holds": backtest.holds, "verdict": backtest.verdict, **overall, "groups": groups}


def summarise_backtest(backtest: Backtest) -> str:
    header = ("", "Customers", "Observed", "Predicted", "Std. error", "Naive", "Brier", "Naive Brier")
    rows = [
        (
            group_title(each),
            f"{each.customers:,}",
            *map(percent, (each.observed, each.predicted, each.standard_error, each.naive)),
            *(f"{score:.3f}" for score in (each.brier, each.naive_brier)),
        )
        for each in backtest.predictions
    ]
    note = "A Brier score is the mean squared error of the customers' predictions: lower is better."
    return paragraphs(printable(backtest.verdict), table([header, *rows]), note)


def group_title(row: Prediction | Lift | SimpleNamespace) -> str:
    if row.grouping == "discount":
        return "No discount" if row.group == "none" else f"Discount {row.group}"
    return f"Audience {row.group}" if row.grouping == "audience" else row.group.capitalize()


def measurement_record(measurement: Measurement) -> Record:
    overall, *groups = map(_lift_record, measurement.lifts)
    remarks = {"warnings": measurement.warnings, "assumptions": measurement.assumptions}
    return {"verdict": measurement.verdict, **overall, "groups": groups, **remarks}


def _lift_record(lift: Lift) -> Record:
    record = asdict(lift)
    for name in ("lift", "spend", "profit"):
        estimate = record[name] or dict.fromkeys(("mean", "low", "high"))
        record |= {name: estimate["mean"], f"{name}_low": estimate["low"], f"{name}_high": estimate["high"]}
    return record


def summarise_measurement(measurement: Measurement) -> str:
    lifts = measurement.lifts
    arms = [
        (
            group_title(each),
            *(f"{count:,}" for count in (each.treated, each.held_out, each.missing)),
            *map(percent, (each.conversion, each.holdout_conversion)),
        )
        for each in lifts
    ]
    return paragraphs(
        printable(measurement.verdict),
        table([("", "Treated", "Held out", "No outcome", "Converted", "In the holdout"), *arms]),
        _estimates(lifts, "lift", "Lift, in points", in_points),
        _estimates(lifts, "spend", "Spend a customer", money),
        _estimates(lifts, "profit", "Profit gained a customer", money),
        notes(["The 95% intervals hold however often you look.", *measurement.assumptions]),
        notes([], measurement.warnings),
    )


def _estimates(lifts: tuple[Lift, ...], name: str, title: str, show: Callable[[float], str]) -> str:
    rows = [(title, "Measured", "95% interval", "Forecast")]
    for lift in lifts:
        estimate: Estimate | None = getattr(lift, name)
        if estimate is None:
            return ""
        forecast: float | None = getattr(lift, f"forecast_{name}")
        span = f"{show(estimate.low)} to {show(estimate.high)}" if math.isfinite(estimate.low) else "too few"
        rows.append(
            (group_title(lift), show(estimate.mean), span, "-" if forecast is None else show(forecast))
        )
    return table(rows)


def describe_detectable(lift: float | None, conversion: float | None, forecast: float | None) -> str:
    """`conversion` and `forecast` are the run's, with no offers and for its lift, where it has them."""
    if lift is None:
        return "The holdout is too small to detect any lift."
    base = "the worst case, a conversion of 50%"
    if conversion is not None:
        base = f"{percent(conversion)} with no offers"
    text = f"The holdout can detect a lift of {in_points(lift)} points or more, 4 times in 5, from {base}."
    if forecast is None or forecast <= 0:
        return text
    enough = "" if forecast >= lift else ", so it may well not show: hold out more, or pool several nights"
    return f"{text} The forecast is {in_points(forecast)}{enough}."
