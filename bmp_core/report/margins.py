"""A sweep of margins as people read it, and as JSON."""

from dataclasses import asdict

from bmp_core.analysis.margins import MarginResult, Sweep
from bmp_core.analysis.stress import DEFAULT_NOISE, SCENARIOS
from bmp_core.base.arrays import Floats
from bmp_core.base.text import figure, printable, table
from bmp_core.model.inputs import Inputs
from bmp_core.model.result import MODEL_CAVEAT
from bmp_core.report.formatting import Record, notes, paragraphs, tries, wrapped
from bmp_core.report.records import noisy_record

_SOURCES = {
    "setting": "from analysis.noise",
    "fit": "from the fit, or customers.noise",
    "default": f"a guess, {DEFAULT_NOISE:.0%} of a typical reward; set analysis.noise",
}


def sweep_summary(inputs: Inputs, sweep: Sweep) -> str:
    header = [
        ("", "", "Model", "Logit", "", "Perturbed", ""),
        ("Margin", "Status", "cost", "conversion", "cost", "conversion", "cost"),
    ]
    remarks = [
        "Each figure is that of the segment that fares worst in it.",
        f"Customers are followed for {sweep.steps:,} steps, so one who refuses is asked again.",
        f"Logit scale: {_span(sweep.noise.logit)} ({_SOURCES[sweep.noise.logit_source]}).",
        f"Error in each perturbed reward: {_span(sweep.noise.reward_error)} (from analysis.reward_error).",
    ]
    for trial in sweep.trials:
        if trial.left_out:
            remarks.append(f"At {figure(trial.margin)}, conversion leaves out {', '.join(trial.left_out)}.")
    return paragraphs(
        f"{printable(inputs.campaign)}, {inputs.as_of}: cost and conversion as the margin grows",
        _first_tries(sweep),
        f"In up to {tries(sweep.steps or 0)}:\n" + table([*header, *map(_row, sweep.trials)]),
        notes(remarks, inputs.warnings),
        wrapped(MODEL_CAVEAT),
    )


def _first_tries(sweep: Sweep) -> str:
    found = [(trial.margin, trial.noisy) for trial in sweep.trials if trial.noisy]
    if not found:
        return ""
    first = found[0][1]
    rows = [(figure(margin), f"{noisy.conversion:.1%}") for margin, noisy in found]
    title = f"In {tries(first.tries)}, over all segments of logit customers:\n"
    return title + table([("Margin", "Conversion"), ("No offers", f"{first.no_offers:.1%}"), *rows])


def _row(trial: MarginResult) -> list[str]:
    row = [figure(trial.margin), str(trial.status)]
    if trial.result is None:
        return row + ["-"] * (1 + 2 * len(SCENARIOS))
    row.append(figure(trial.result.worst_case_cost))
    for scenario in SCENARIOS:
        figures = [each for each in trial.stress if each.scenario == scenario]
        conversion = min(each.conversion.mean for each in figures if each.segment not in trial.left_out)
        row += [f"{conversion:.1%}", _rough(max(each.cost.mean for each in figures))]
    return row


def _span(scales: Floats) -> str:
    return " to ".join(dict.fromkeys((_rough(scales.min()), _rough(scales.max()))))


def _rough(value: float) -> str:
    """A simulated figure has no more than three good digits."""
    return figure(float(f"{value:.3g}"))


def sweep_record(inputs: Inputs, sweep: Sweep) -> Record:
    return {
        "campaign": inputs.campaign,
        "as_of": inputs.as_of.isoformat(),
        "steps": sweep.steps,
        "logit_source": sweep.noise.logit_source,
        "warnings": inputs.warnings,
        "caveat": MODEL_CAVEAT,
        "margins": [
            {
                "margin": trial.margin,
                "status": trial.status,
                "worst_case_cost": trial.result.worst_case_cost if trial.result else None,
                "message": trial.solution.message,
                "left_out": trial.left_out,
                "noisy_customers": noisy_record(trial.noisy) if trial.noisy else None,
                "stress": [asdict(each) for each in trial.stress],
            }
            for trial in sweep.trials
        ],
    }
