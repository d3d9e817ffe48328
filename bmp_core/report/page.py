"""From a run's facts and pictures to the page."""

import json
from collections.abc import Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from bmp_core.base.text import figure, printable
from bmp_core.report.canvas import colours, drawing
from bmp_core.report.charts import baselines_chart, history_chart, segments_chart
from bmp_core.report.diagram import journey_diagram
from bmp_core.report.facts import Facts, read_facts
from bmp_core.report.numbers import money, percent
from bmp_core.report.overview import journey_map, spending_chart
from bmp_core.report.paths import Paths, read_paths
from bmp_core.warehouse.history import Run
from bmp_core.warehouse.warehouse import Warehouse


def render_report(warehouse: Warehouse, run: Run) -> str:
    with warehouse.connect() as connection:
        facts = read_facts(connection, run.run_id)
        paths = read_paths(connection, facts)
    return (
        _environment()
        .get_template("page.html")
        .render(
            vars(facts),
            pictures=_pictures(facts, paths),
            colours=colours(facts.drawn),
            states=len(paths.states),
            settings=json.dumps(json.loads(facts.run.settings), indent=2, ensure_ascii=False).split("\n"),
        )
    )


def _pictures(facts: Facts, paths: Paths) -> dict[str, Markup]:
    palette = list(colours(facts.drawn).values())
    with drawing():
        pictures = {"baselines": baselines_chart(facts), "segments": segments_chart(facts)}
        if len(facts.days) > 1:
            pictures["history"] = history_chart(facts)
        if diagram := journey_diagram(paths, palette):
            return pictures | {"diagram": diagram}
        return pictures | {"map": journey_map(paths, palette), "spending": spending_chart(paths, palette)}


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
    return environment


def _visible(value: object) -> object:
    """A control character in a label is spelled out, so that it cannot hide or reorder the text around it."""
    return printable(value) if type(value) is str else value


def _members(candidates: Sequence[str]) -> str:
    return ", ".join(candidates) or "(none fits)"
