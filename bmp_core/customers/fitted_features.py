"""Matching the terms of a fit to the features of a journey."""

from collections.abc import Sequence

from bmp_core.base.faults import Faults, listed
from bmp_core.estimation.panel import Choices
from bmp_core.journeys.journey import Features
from bmp_core.tables import column_name


def fitted_features(
    features: Features, choices: Choices, columns: Sequence[str] | None, faults: Faults
) -> Features:
    """The features that the fitted weights are to price: the listed `columns`, or else all.

    A term or a feature without its counterpart is never a silent zero.
    """
    wanted = features.names if columns is None else tuple(dict.fromkeys(map(column_name, columns)))
    place = "customers.features" if columns is None else "customers.feature_columns"
    fix = "list the columns to use in customers.feature_columns"
    if unknown := [name for name in wanted if name not in choices.features]:
        cause = f"the fit has no weight for {listed(unknown)}, only for {listed(choices.features)}"
        faults.add(place, f"{cause}; {fix}")
    needed = choices.features if columns is None else wanted
    if lacking := [name for name in needed if name not in features.names]:
        faults.add(place, f"no numeric column of features is named {listed(lacking)}; add one, or {fix}")
    names = tuple(name for name in wanted if name in features.names)
    return Features(names, features.values[:, [features.names.index(name) for name in names]])
