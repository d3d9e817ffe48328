"""The paper's driver: a state is a region, and action `to R` moves to the neighbour R, or stays in R."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from bmp_core.base.arrays import Ints
from bmp_core.base.faults import listed, quoted
from bmp_core.journeys.journey import (
    Features,
    Journey,
    JourneySection,
    certain_moves,
    checked_mdp,
    table_features,
)
from bmp_core.tables import UNKNOWN, Table
from bmp_core.tables.lookup import distinct_rows, find_labels, joint_keys, report_missing, rows_by_key, united
from bmp_core.tables.settings import Label, LabelList, TableSource


class MapJourney(JourneySection):
    kind: Literal["map"]
    neighbours: TableSource  # with the features of a move
    regions: TableSource | None = None  # with the features of arriving
    one_way: bool = False
    start: Label
    targets: LabelList = Field(min_length=1)


def map_journey(
    settings: MapJourney, neighbours: Table, regions: Table | None, columns: Sequence[str] | None
) -> Journey:
    """`columns` lists the features, where not every numeric column is one."""
    names, origin, end = united(neighbours.labels("region"), neighbours.labels("neighbour"))
    moves = table_features(neighbours, columns)

    def name(row: int) -> str:
        return f"the move from {quoted(names[origin[row]])} to {quoted(names[end[row]])}"

    rows = distinct_rows(neighbours, joint_keys(origin, end, len(names)), moves.values, name)
    pair_state, pair_end, row = _pairs(origin[rows], end[rows], rows, len(names), settings.one_way)
    mdp = checked_mdp(
        names,
        tuple(f"to {region}" for region in names),
        pair_state,
        pair_end,
        certain_moves(pair_end, len(names)),
        start=settings.start,
        targets=settings.targets,
        faults=neighbours.faults,
    )
    features = Features(moves.names, np.where(row[:, None] == UNKNOWN, 0.0, moves.values[row]))
    if regions is None:
        return Journey(mdp, features)
    places = _region_features(regions, names, columns)
    if shared := [name for name in places.names if name in moves.names]:
        regions.faults.add(
            regions.name, f"the feature {listed(shared)} is also a column of {neighbours.name}"
        )
    arriving = np.where((pair_state == pair_end)[:, None], 0.0, places.values[pair_end])
    return Journey(mdp, Features(moves.names + places.names, np.hstack([features.values, arriving])))


def _pairs(origin: Ints, end: Ints, rows: Ints, count: int, one_way: bool) -> tuple[Ints, Ints, Ints]:
    """The listed moves, the ways back and the stays, each with the row of its features, if it has one."""
    stays = np.arange(count)
    listed_moves, ways_back = (origin, end, rows), (end, origin, rows)
    groups = [listed_moves, *([] if one_way else [ways_back]), (stays, stays, np.full(count, UNKNOWN))]
    origin, end, rows = (np.concatenate(parts) for parts in zip(*groups, strict=True))
    # Of equal moves the first is kept, so a listed one wins over one that was added.
    _, first = np.unique(origin * count + end, return_index=True)
    return origin[first], end[first], rows[first]


def _region_features(table: Table, regions: tuple[str, ...], columns: Sequence[str] | None) -> Features:
    names, values = table_features(table, columns)
    region = find_labels(table, "region", regions, "on the map")
    rows = rows_by_key(table, region, len(regions), values, lambda key: f"region {quoted(regions[key])}")
    report_missing(table, rows == UNKNOWN, lambda key: f"there is no row for region {quoted(regions[key])}")
    return Features(names, values[rows])
