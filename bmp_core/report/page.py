"""From a run's facts and pictures to the page."""

import json
from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from bmp_core.base.text import figure, printable
from bmp_core.model.analysis import FrontierPoint
from bmp_core.model.objective import ChoiceModel, Figures, Objective, ObjectiveKind
from bmp_core.report.charts import logit, worst_case
from bmp_core.report.charts.canvas import colours, drawing
from bmp_core.report.charts.diagram import journey_diagram
from bmp_core.report.charts.evidence import evidence_parts
from bmp_core.report.charts.journey_map import journey_map, spending_chart
from bmp_core.report.facts import VIEWS, Facts, Paths, read_facts, read_paths
from bmp_core.report.formatting import by_period, money, percent, signed, tries
from bmp_core.report.logit_summary import describe_objective
from bmp_core.warehouse.history import Run
from bmp_core.warehouse.warehouse import Warehouse


def render_report(warehouse: Warehouse, run: Run) -> str:
    with warehouse.connect(views=VIEWS) as connection:
        facts = read_facts(connection, run.run_id)
        noisy = ObjectiveKind(facts.run.objective).choice_model is ChoiceModel.LOGIT
        paths = None if noisy else read_paths(connection, facts)
    charts = logit if noisy else worst_case
    with drawing():
        pictures = {"baselines": charts.baselines_chart(facts), "segments": charts.segments_chart(facts)}
        if len(facts.days) > 1:
            pictures["history"] = charts.history_chart(facts)
        own = _worst_case_parts(facts, paths, pictures) if paths else _logit_parts(facts, pictures)
        evidence = evidence_parts(facts)
    whole = bool(facts.offers) and facts.offers[0].total == len(facts.offers)
    template = _environment().get_template("logit.html" if noisy else "worst_case.html")
    return template.render(
        vars(facts) | own,
        evidence=evidence,
        colours=colours(facts.drawn),
        previous=facts.days[-2] if len(facts.days) > 1 else None,
        by_period=by_period(facts.offers, facts.run.periods) if whole else None,
        settings=json.dumps(json.loads(facts.run.settings), indent=2, ensure_ascii=False).split("\n"),
    )


def _worst_case_parts(facts: Facts, paths: Paths, pictures: dict[str, Markup]) -> dict[str, object]:
    palette = list(colours(facts.drawn).values())
    if diagram := journey_diagram(paths, palette):
        pictures["diagram"] = diagram
    else:
        pictures |= {"map": journey_map(paths, palette), "spending": spending_chart(paths, palette)}
    return {"pictures": pictures, "states": len(paths.states)}


def _logit_parts(facts: Facts, pictures: dict[str, Markup]) -> dict[str, object]:
    run, priced = facts.run, facts.earns or facts.run.value > 0
    ours = Figures(run.conversion, run.spend, run.profit)
    no_offers = Figures(run.no_offers_conversion, 0.0, run.no_offers_profit)
    if len(facts.frontier) > 1:
        frontier = [
            FrontierPoint(row.budget, Figures(row.conversion, row.spend, row.profit), row.conversion_bound)
            for row in facts.frontier
        ]
        pictures["frontier"] = logit.frontier_chart(frontier, ours, no_offers.profit if priced else None)
    objective = Objective(run.objective, run.periods, budget=run.budget, conversion=run.assured_conversion)
    return {
        "pictures": pictures,
        "priced": priced,
        "goal": describe_objective(objective),
        "measure": logit.MEASURES[run.objective],
        "extra_cost": ours.cost_per_extra_conversion(no_offers),
    }


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_visible,
    )
    environment.filters |= {"money": money, "figure": figure, "percent": percent, "members": _members}
    environment.filters |= {"signed": signed, "tries": tries}
    return environment


def _visible(value: object) -> object:
    """A control character in a label is spelled out, so that it cannot hide or reorder the text around it."""
    return printable(value) if type(value) is str else value


def _members(candidates: Sequence[str]) -> str:
    return ", ".join(candidates) or "(none fits)"
