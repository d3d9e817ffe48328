"""Everything that the page says, read from the public views."""

from dataclasses import dataclass
from types import SimpleNamespace as Row

import duckdb

LISTED = 200  # rows in a table of offers or changes
LISTED_STEPS = 30  # of a segment's path
DRAWN_SEGMENTS = 12
# Those that the page and its pictures read, whose files are checked first.
VIEWS = (
    *("offers", "offer_changes", "outcomes", "baselines", "forecast", "stress", "behaviour", "states"),
    *("transitions", "audiences", "frontier", "earnings", "backtest", "measurements"),
)


@dataclass(frozen=True)
class Facts:
    run: Row
    baselines: dict[str, Row]
    forecast: Row | None
    segments: list[Row]  # the dearest first
    stress: list[Row]
    days: list[Row]  # up to the run's
    offers: list[Row]  # the largest; `total` counts them all, as in the next two
    changes: list[Row]
    steps: list[Row]
    audiences: list[Row]
    frontier: list[Row]
    earns: bool  # whether the seller earns anything on the way

    @property
    def drawn(self) -> list[str]:
        """The segments in the pictures, sorted by name so that each keeps its colour from day to day."""
        return sorted(row.segment for row in self.segments[:DRAWN_SEGMENTS])


def read_facts(connection: duckdb.DuckDBPyConnection, run_id: str) -> Facts:
    def select(query: str) -> list[Row]:
        found = connection.execute(query, {"run": run_id})
        names = [column[0] for column in found.description]
        return [Row(**dict(zip(names, values, strict=True))) for values in found.fetchall()]

    def own(view: str, rest: str = "") -> list[Row]:
        return select(f"SELECT *, count(*) OVER () AS total FROM {view} WHERE run_id = $run {rest}")

    days = """
        SELECT day.as_of, day.worst_case_cost, day.lower_bound, day.conversion, day.no_offers_conversion,
            day.spend, baselines.worst_case_cost AS conservative
        FROM run_history AS run
        JOIN runs AS day ON day.campaign = run.campaign AND day.as_of <= run.as_of
        LEFT JOIN baselines ON baselines.run_id = day.run_id AND baseline = 'conservative'
        WHERE run.run_id = $run ORDER BY day.as_of
    """
    steps = f"""
        SELECT *, count(*) OVER (PARTITION BY segment) AS total FROM history.behaviour
        WHERE run_id = $run QUALIFY position <= {LISTED_STEPS} ORDER BY position
    """
    ties = f"state, action, stage, candidates, audience, period LIMIT {LISTED}"
    return Facts(
        run=own("run_history")[0],
        baselines={row.baseline: row for row in own("history.baselines")},
        forecast=next(iter(own("history.forecast")), None),
        segments=own("history.outcomes", "ORDER BY round(expected_cost, 9) DESC, segment"),
        stress=own("history.stress", "ORDER BY scenario, segment"),
        days=select(days),
        offers=own("history.offers", f"ORDER BY amount DESC, {ties}"),
        changes=own("offer_changes", f"ORDER BY abs(amount - previous_amount) DESC, {ties}"),
        steps=select(steps),
        audiences=own("history.audiences", "ORDER BY audience"),
        frontier=own("history.frontier", "ORDER BY budget"),
        earns=bool(own("history.earnings", "LIMIT 1")),
    )
