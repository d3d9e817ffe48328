"""The journey and each segment's way through it, as arrays over numbered states."""

from dataclasses import dataclass
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bmp_core.base.arrays import Bools, Floats, Ints
from bmp_core.report.facts import Facts


@dataclass(frozen=True, eq=False)
class Paths:
    """A *move* is one way that a segment's choice can turn out. Each array from `segment` on is by move."""

    states: list[str]
    start: int
    is_target: Bools
    links: sparse.csr_array  # states x states: where any action leads
    segment: Ints  # its position in `Facts.drawn`
    state: Ints
    action: NDArray[np.object_]
    stage: Ints  # 0 where customers do not plan
    amount: Floats
    arrival: Ints
    probability: Floats
    visits: Floats  # expected, of the choice; infinite where a segment that was left out loops


def read_paths(connection: duckdb.DuckDBPyConnection, facts: Facts) -> Paths:
    def select(query: str, **values: object) -> list[NDArray[Any]]:
        numbered = """
            WITH numbered AS (
                SELECT state, is_target, row_number() OVER (ORDER BY state) - 1 AS number
                FROM history.states WHERE run_id = $run
            ), moves AS (
                SELECT state, action, origin.number AS origin, arrival.number AS arrival, probability
                FROM history.transitions
                JOIN numbered AS origin USING (state)
                JOIN (SELECT state AS next_state, number FROM numbered) AS arrival USING (next_state)
                WHERE run_id = $run AND NOT origin.is_target
            )
        """
        found = connection.execute(numbered + query, {"run": facts.run.run_id, **values})
        return list(map(np.asarray, found.fetchnumpy().values()))

    states, is_target = select("SELECT state, is_target FROM numbered ORDER BY number")
    origin, arrival = select("SELECT DISTINCT origin, arrival FROM moves")
    moves = select(
        """
        SELECT list_position($drawn, segment) - 1 AS own, origin, action, coalesce(stage, 0), amount,
            arrival, probability, expected_visits
        FROM history.behaviour JOIN moves USING (state, action)
        WHERE run_id = $run AND own IS NOT NULL ORDER BY own, position, probability DESC, arrival
        """,
        drawn=facts.drawn,
    )
    links = sparse.csr_array((np.ones(len(origin)), (origin, arrival)), shape=(len(states),) * 2)
    names = states.tolist()
    return Paths(names, names.index(facts.run.start_state), is_target, links, *moves)
