"""The charts of worst-case offers: beside the baselines, by segment, and over time."""

from markupsafe import Markup

from bmp_core.report.charts import canvas
from bmp_core.report.charts.canvas import ACCENT, BOUND, FULL, INK, MUTED, bars, inline, shortened
from bmp_core.report.facts import DRAWN_SEGMENTS, Facts
from bmp_core.report.formatting import money, percent


def baselines_chart(facts: Facts) -> Markup:
    def cost(name: str) -> float | None:
        return facts.baselines[name].worst_case_cost if name in facts.baselines else None

    rows = [
        ("No offers", 0.0, MUTED),
        ("Flat discount", cost("flat_discount"), MUTED),
        ("Conservative", cost("conservative"), MUTED),
        ("These offers", facts.run.worst_case_cost, ACCENT),
        ("Segment known", cost("known_segment_bound"), BOUND),
    ]
    labels, costs, fills = zip(*rows, strict=True)
    texts = ["none is valid" if each is None else money(each) for each in costs]
    unaided = facts.baselines.get("no_offers")
    if unaided and unaided.reach_probability < facts.run.reach_probability - 1e-9:
        texts[0] += f", but the reach falls to {percent(unaided.reach_probability)}"
    return inline(bars(labels, costs, fills, texts), "Worst-case cost beside the baselines")


def segments_chart(facts: Facts) -> Markup:
    rows, colour = facts.segments[:DRAWN_SEGMENTS], canvas.colours(facts.drawn)
    axes = bars(
        [shortened(row.segment, 20) + " (left out)" * row.left_out for row in rows],
        [row.expected_cost for row in rows],
        [colour[row.segment] for row in rows],
        [money(row.expected_cost) for row in rows],
        [row.simulated_cost_high or 0.0 for row in rows],
    )
    for y, row in enumerate(rows):
        if row.simulated_cost is not None:
            ends = row.simulated_cost_low, row.simulated_cost_high
            axes.plot(ends, [y, y], "|-", color=INK, lw=1.2, ms=8)
            axes.plot(row.simulated_cost, y, "o", color=INK, mfc="white", ms=4.5)
    return inline(axes, "Expected cost of each segment, with its simulated interval")


def history_chart(facts: Facts) -> Markup:
    axes, days = canvas.new_axes(FULL, 2.7), facts.days
    canvas.plot_days(axes, days, "worst_case_cost", label="Worst-case cost", color=ACCENT, lw=2.2)
    canvas.plot_days(axes, days, "lower_bound", label="Lower bound", color=ACCENT, ls=":", lw=1.2)
    canvas.plot_days(axes, days, "conservative", label="Conservative", color=MUTED, ls="--", lw=1.2)
    canvas.mark_days(axes, days, most=9)
    return inline(axes, "Worst-case cost on each published day")
