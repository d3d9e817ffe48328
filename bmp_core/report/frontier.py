"""What each budget buys, as text, as JSON and as a chart."""

from collections.abc import Sequence
from dataclasses import asdict

from bmp_core.base.text import printable, table
from bmp_core.model.analysis import FrontierPoint
from bmp_core.model.inputs import Inputs
from bmp_core.model.objective import Figures
from bmp_core.model.result import LOGIT_CAVEAT
from bmp_core.report.formatting import Record, money, notes, paragraphs, percent, signed, tries, wrapped
from bmp_core.report.records import no_offers_record

_BAR = 20  # cells for a conversion of 100%


def frontier_summary(inputs: Inputs, points: Sequence[FrontierPoint], no_offers: Figures) -> str:
    priced = inputs.objective.prices_conversion
    rows = [["Budget", "Spend", "Conversion", "", "At most", "Each extra costs", "Profit gained" * priced]]
    for before, point in zip([no_offers, *(each.figures for each in points)], points, strict=False):
        figures = point.figures
        more = figures.conversion - before.conversion
        rows.append(
            [
                money(point.budget),
                money(figures.spend),
                percent(figures.conversion),
                "#" * round(_BAR * figures.conversion),
                percent(point.conversion_bound),
                money((figures.spend - before.spend) / more) if more > 1e-9 else "",
                signed(figures.profit - no_offers.profit) * priced,
            ]
        )
    key = '"At most" is proven. "Each extra" is one more conversion than in the row above.'
    title = f"{printable(inputs.campaign)}, {inputs.as_of}: what a budget for each customer buys"
    return paragraphs(
        f"{title} in {tries(inputs.objective.periods)}, verified",
        table(rows),
        notes([key, *inputs.assumptions], inputs.warnings),
        wrapped(LOGIT_CAVEAT),
    )


def frontier_record(inputs: Inputs, points: Sequence[FrontierPoint], no_offers: Figures) -> Record:
    return {
        "campaign": inputs.campaign,
        "as_of": inputs.as_of.isoformat(),
        "periods": inputs.objective.periods,
        "no_offers": no_offers_record(no_offers),
        "points": [
            {"budget": point.budget, **asdict(point.figures), "conversion_bound": point.conversion_bound}
            for point in points
        ],
        "assumptions": inputs.assumptions,
        "warnings": inputs.warnings,
        "caveat": LOGIT_CAVEAT,
    }


def frontier_svg(inputs: Inputs, points: Sequence[FrontierPoint], no_offers: Figures) -> str:
    from bmp_core.report.charts.canvas import drawing
    from bmp_core.report.charts.logit import frontier_chart

    with drawing():
        chart = frontier_chart(points, None, no_offers.profit if inputs.objective.prices_conversion else None)
    namespaces = 'xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    return str(chart).replace("<svg ", f"<svg {namespaces} ", 1)
