"""The charts of offers to logit customers: beside simpler ones, by segment, by budget and over time."""

from collections.abc import Sequence

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bmp_core.model.analysis import FrontierPoint
from bmp_core.model.objective import Figures
from bmp_core.report.charts import canvas
from bmp_core.report.charts.canvas import ACCENT, BOUND, FULL, INK, MUTED, bars, inline, shortened
from bmp_core.report.facts import DRAWN_SEGMENTS, Facts
from bmp_core.report.formatting import money, percent, points, signed
from bmp_core.report.logit_summary import BROKEN

MEASURES = {
    "profit": "Profit gained over no offers",
    "budget": "Conversion gained over no offers",
    "assured": "The spend on the dearest segment",
}


def baselines_chart(facts: Facts) -> Markup:
    run = facts.run
    unaided = {"profit": run.no_offers_profit, "budget": run.no_offers_conversion}.get(run.objective, 0.0)
    show = {"profit": signed, "budget": points}.get(run.objective, money)
    rows = []
    for name, label in (("flat_discount", "Flat discount"), ("worst_case", "Worst-case offers")):
        if baseline := facts.baselines.get(name):
            value = baseline.objective_value - unaided if baseline.keeps_constraints else None
            rows.append((label, value, MUTED))
    rows += [
        ("These offers", run.objective_value - unaided, ACCENT),
        ("Bound", run.objective_bound - unaided, BOUND),
    ]
    labels, values, fills = zip(*rows, strict=True)
    texts = [BROKEN[run.objective] if value is None else show(value) for value in values]
    axes = bars(labels, values, fills, texts)
    if run.objective == "budget":
        axes.xaxis.set_major_formatter(PercentFormatter(1, symbol=""))
    return inline(axes, f"{MEASURES[run.objective]}, beside simpler offers")


def segments_chart(facts: Facts) -> Markup:
    rows = facts.segments[:DRAWN_SEGMENTS]
    unaided = [row.no_offers_conversion for row in rows]
    axes = bars(
        [shortened(row.segment, 20) for row in rows],
        [row.conversion for row in rows],
        [ACCENT] * len(rows),
        [percent(row.conversion) for row in rows],
        unaided,
    )
    axes.barh(range(len(rows)), unaided, color=MUTED, height=0.62)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xticks([tick for tick in axes.get_xticks() if 0 <= tick <= min(1.0, axes.get_xlim()[1])])
    return inline(axes, "Each segment's conversion with and without the offers")


def frontier_chart(frontier: Sequence[FrontierPoint], ours: Figures | None, unaided: float | None) -> Markup:
    """`unaided` is the profit with no offers, or None where a conversion has no stated worth."""
    left, *right = _panels(1 if unaided is None else 2, 3.0)
    figures = [point.figures for point in frontier]
    spends = [each.spend for each in figures]
    left.plot(spends, [each.conversion for each in figures], "o-", color=ACCENT, ms=4, label="Best found")
    bounds = [point.conversion_bound for point in frontier]
    left.plot([point.budget for point in frontier], bounds, ":", color=ACCENT, lw=1.2, label="Proven bound")
    left.set(ylabel="Conversion", xlabel="Spend for one customer")
    left.yaxis.set_major_formatter(PercentFormatter(1))
    if ours:
        left.plot(ours.spend, ours.conversion, "D", color=INK, mfc="white", label="These offers")
    left.legend(loc="lower right")
    if unaided is not None:
        right[0].axhline(0, color=MUTED, lw=1)
        right[0].plot(spends, [each.profit - unaided for each in figures], "o-", color=ACCENT, ms=4)
        right[0].set(ylabel="Profit gained", xlabel="Spend for one customer")
        if ours:
            right[0].plot(ours.spend, ours.profit - unaided, "D", color=INK, mfc="white")
    return inline(left, "Conversion and profit as the budget grows")


def history_chart(facts: Facts) -> Markup:
    left, right = _panels(2, 2.7)
    canvas.plot_days(left, facts.days, "conversion", label="Conversion", color=ACCENT)
    canvas.plot_days(left, facts.days, "no_offers_conversion", label="With no offers", color=MUTED)
    canvas.plot_days(right, facts.days, "spend", label="Spend", color=ACCENT)
    left.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (left, right):
        canvas.mark_days(axes, facts.days, most=4)
    return inline(left, "Conversion and spend on each published day")


def _panels(count: int, height: float) -> list[Axes]:
    figure = Figure((FULL, height), layout="constrained")
    panels = [figure.add_subplot(1, count, number + 1) for number in range(count)]
    for axes in panels:
        axes.grid(axis="y")
    return panels
