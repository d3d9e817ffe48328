"""Each segment's size, starts, audiences and noise, where a table gives them."""

from dataclasses import replace

import numpy as np

from bmp_core.base import limits
from bmp_core.base.arrays import Floats, Ints
from bmp_core.base.faults import quoted
from bmp_core.mdp.process import Mdp
from bmp_core.model.cohorts import Cohorts
from bmp_core.model.problem import Segments
from bmp_core.tables import Table
from bmp_core.tables.lookup import (
    distinct_rows,
    find_labels,
    joint_keys,
    report_missing,
    values_by_key,
)

START, AUDIENCE = "start", "audience"


def with_sizes(segments: Segments, table: Table, mdp: Mdp) -> Segments:
    """A table with starts or audiences replaces the cohorts of a fit, but for the starts that it omits."""
    sizes, cohorts = read_sizes(table, segments.names, mdp)
    if cohorts is not None and segments.cohorts is not None:
        cohorts = cohorts.redrawn(mdp.start, segments.cohorts.starts(mdp.n_states))
    return replace(segments, sizes=sizes, cohorts=cohorts or segments.cohorts)


def read_sizes(table: Table, segments: tuple[str, ...], mdp: Mdp) -> tuple[Floats, Cohorts | None]:
    """There are no cohorts where the table has neither starts nor audiences, or has faults."""
    faults = len(table.faults.found)
    segment = find_labels(table, "segment", segments, "a segment with rewards")
    sizes = table.numbers("size")
    table.reject_numbers("size", sizes < 0, "is negative")
    if not sizes.any():
        table.faults.add(table.title, "every size is 0")
    start = _starts(table, mdp)
    audiences, audience = _audiences(table)

    keys = joint_keys(joint_keys(segment, audience, max(1, len(audiences))), start, mdp.n_states)

    def name(row: int) -> str:
        columns = [column for column in ("segment", AUDIENCE, START) if column in table]
        return "the size of " + ", ".join(f"{column} {quoted(table.cell(column, row))}" for column in columns)

    rows = distinct_rows(table, keys, sizes, name)
    missing = ~np.isin(np.arange(len(segments)), segment)
    report_missing(table, missing, lambda key: f"the size of segment {quoted(segments[key])} is missing")
    totals = np.bincount(segment[rows], sizes[rows], len(segments)).astype(float)
    if len(table.faults.found) > faults or not (START in table or AUDIENCE in table):
        return totals, None
    return totals, Cohorts.counted(segment[rows], audience[rows], start[rows], sizes[rows], audiences)


def _starts(table: Table, mdp: Mdp) -> Ints:
    if START not in table:
        return np.full(len(table), mdp.start)
    return find_labels(table, START, mdp.states, "a state of the journey")


def _audiences(table: Table) -> tuple[tuple[str, ...], Ints]:
    """In sorted order, so that the order of the rows changes nothing."""
    if AUDIENCE not in table:
        return (), np.zeros(len(table), np.int64)
    labels = table.labels(AUDIENCE)
    limits.check_limit(table.title, len(labels.names), limits.AUDIENCES, "audiences")
    names = tuple(sorted(labels.names))
    return names, labels.positions_in(names)


def read_noise(table: Table, segments: tuple[str, ...]) -> Floats:
    segment, noise = find_labels(table, "segment", segments, "a segment with rewards"), table.numbers("noise")
    least, most = limits.LEAST_NOISE, limits.MONEY
    table.reject_numbers("noise", (noise < least) | (noise > most), f"is not between {least:g} and {most:g}")

    def name(key: int) -> str:
        return f"the noise of segment {quoted(segments[key])}"

    return values_by_key(table, segment, noise, np.full(len(segments), True), name)
