"""Rewards that are linear in features: reward(segment, pair) = weights(segment) . features(pair).

The weights come from a table or from a fit. A weight or a feature without its counterpart is a fault, never
a silent zero.
"""

from collections.abc import Sequence

import numpy as np

from bmp_core.base import limits
from bmp_core.base.arrays import Floats
from bmp_core.base.faults import Faults, listed, quoted
from bmp_core.customers.rewards import segment_labels
from bmp_core.estimation.panel import Choices
from bmp_core.estimation.shelf import PRICE
from bmp_core.journeys.journey import FEATURE_COLUMNS, Features, table_features
from bmp_core.mdp.process import Mdp
from bmp_core.model.inputs import Weights
from bmp_core.model.problem import Segments
from bmp_core.tables import UNKNOWN, Table, column_name
from bmp_core.tables.extra_columns import warn_of_choice
from bmp_core.tables.lookup import find_pairs, name_pair, report_missing, rows_by_key

_MONEY_TOLERANCE = 0.01
_FIX = f"list the columns to use in {FEATURE_COLUMNS}"
_NO_SUCH_FEATURE = "no numeric column of features is named {}; add one, or " + _FIX


def read_features(table: Table, mdp: Mdp, columns: Sequence[str] | None, own: Features | None) -> Features:
    """The features in a table, after those that are the journey's `own`."""
    names, values = table_features(table, columns)
    limits.check_limit(table.title, mdp.n_pairs * len(names), limits.REWARDS, "values (pairs x features)")
    rows = rows_by_key(table, find_pairs(table, mdp), mdp.n_pairs, values, lambda pair: name_pair(mdp, pair))
    missing = (rows == UNKNOWN) & ~mdp.is_target[mdp.pair_state]
    report_missing(table, missing, lambda pair: f"the features of {name_pair(mdp, pair)} are missing")
    if own is None:
        return Features(names, values[rows])
    if shared := [name for name in names if name in own.names]:
        table.faults.add(table.name, f"the journey already has the feature {listed(shared)}")
    return Features(own.names + names, np.hstack([own.values, values[rows]]))


def segments_from_weights(
    table: Table, mdp: Mdp, features: Features, columns: Sequence[str] | None
) -> tuple[Segments, Weights]:
    labels = segment_labels(table, mdp)
    segments = labels.names
    # A column that is named after a feature is one, however its cells look.
    names, values = table.features(columns or [*features.names, *table.numeric_others()])
    rows = rows_by_key(table, labels.codes, len(segments), values, lambda k: f"segment {quoted(segments[k])}")
    _check_columns(table, names, features.names, columns)
    warn_of_choice(table, names, "features", FEATURE_COLUMNS, chosen=columns is not None)
    weights = Weights(names, values[rows])
    _warn_unless_money(table, weights, segments)
    return Segments(segments, linear_rewards(features, weights)), weights


def _warn_unless_money(table: Table, weights: Weights, segments: Sequence[str]) -> None:
    """An offer and a price are the same money, so a unit of price is worth -1. In a logit it is not."""
    if PRICE not in weights.features:
        return
    weight = weights.values[:, weights.features.index(PRICE)]
    if len(odd := np.flatnonzero(np.abs(weight + 1) > _MONEY_TOLERANCE)):
        table.faults.warn(
            f"{table.name}: 'price' weighs {weight[odd[0]]:g} for segment {quoted(segments[odd[0]])}, "
            "not -1, so these weights may not be in money, as offers are. If they are a logit's "
            "coefficients, divide each row by the size of its 'price'."
        )


def _check_columns(
    table: Table, weighted: Sequence[str], features: Sequence[str], columns: Sequence[str] | None
) -> None:
    if columns is not None:
        wanted = list(map(column_name, columns))
        if lacking := [name for name in wanted if name not in weighted]:
            table.faults.add(table.name, f"the header lacks {listed(lacking)} of customers.feature_columns")
        if lacking := [name for name in wanted if name not in features]:
            table.faults.add(FEATURE_COLUMNS, f"no table of features has {listed(lacking)}")
        return
    if lacking := [name for name in features if name not in weighted]:
        table.faults.add(table.name, f"no column weighs the feature {listed(lacking)}; add one, or {_FIX}")
    if lacking := [name for name in weighted if name not in features]:
        table.faults.add(table.name, _NO_SUCH_FEATURE.format(listed(lacking)))
    if not weighted and not features:
        table.faults.add(table.name, "no column holds numbers, so there is nothing to weigh")


def linear_rewards(features: Features, weights: Weights) -> Floats:
    """Summed in a fixed order, so that the same data gives the same bits on any machine."""
    rewards = np.zeros((len(weights.values), len(features.values)))
    with np.errstate(over="ignore", invalid="ignore"):  # the sizes of all rewards are checked later
        for name in sorted(set(weights.features) & set(features.names)):
            rewards += np.outer(weights.values[:, weights.features.index(name)], features.column(name))
    return rewards


def fitted_features(
    features: Features, choices: Choices, columns: Sequence[str] | None, faults: Faults
) -> Features:
    """The features that the fitted weights apply to: the listed `columns`, or else all."""
    wanted = features.names if columns is None else tuple(dict.fromkeys(map(column_name, columns)))
    place = "customers.features" if columns is None else FEATURE_COLUMNS
    if unknown := [name for name in wanted if name not in choices.features]:
        cause = f"the fit has no weight for {listed(unknown)}, only for {listed(choices.features)}"
        faults.add(place, f"{cause}; {_FIX}")
    needed = choices.features if columns is None else wanted
    if lacking := [name for name in needed if name not in features.names]:
        faults.add(place, _NO_SUCH_FEATURE.format(listed(lacking)))
    names = tuple(name for name in wanted if name in features.names)
    return Features(names, features.values[:, [features.names.index(name) for name in names]])
