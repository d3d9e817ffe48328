"""Labels that were spoilt on their way into a table. They are read as written, with a warning."""

import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base.faults import Faults, listed, quoted

# Columns whose labels no other table vouches for. Those of the first kind are words, and few.
_NAMES = ("segment", "product", "store", "audience", "event")
_IDS = (*_NAMES, "customer", "order", "occasion")
_MISSING = ["NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NULL", "null", "None", r"\N", "(null)"]
_ERRORS = ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"]  # of a spreadsheet's formulas
_MOST_NAMES = 10_000


def warn_of_ids(place: str, column: str, labels: pa.Array, faults: Faults) -> None:
    if column not in _IDS:
        return
    marks = _ERRORS if column == "product" else _ERRORS + _MISSING  # `None` is a good name for buying nothing
    if len(missing := pc.unique(labels.filter(pc.is_in(labels, pa.array(marks, labels.type))))):
        faults.warn(
            f"{place}: {listed(missing.to_pylist())} is read as one {column}, although it often marks a "
            f"missing value; drop those rows if their {column} is unknown."
        )
    if column in _NAMES and len(labels) <= _MOST_NAMES and (twins := _spelt_alike(labels.to_pylist())):
        faults.warn(
            f"{place}: {listed(twins)} are read as different {column}s, although they are spelt alike."
        )
    if len(dotted := labels.filter(pc.match_substring_regex(labels, r"^-?\d+\."))):
        for cause in _as_floats(column, labels, dotted):
            faults.guess(place, f"{cause}; save the ids as text.")


def _spelt_alike(names: list[str]) -> list[str]:
    """The first two that differ only in letter case, in width or by a full stop."""
    seen: dict[str, str] = {}
    for name in names:
        first = seen.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            return [first, name]
    return []


def _as_floats(column: str, labels: pa.Array, dotted: pa.Array) -> list[str]:
    """The signs that ids have been through floats. `dotted` are the labels that have a decimal point."""
    causes = []
    floats = dotted.filter(pc.match_substring_regex(dotted, r"^-?\d+\.0+$"))
    twins = pc.unique(labels.filter(pc.is_in(labels, pc.replace_substring_regex(floats, r"\.0+$", ""))))
    if len(twins):
        label = twins[0].as_py()
        twin = floats.filter(pc.starts_with(floats, f"{label}."))[0].as_py()
        causes.append(
            f"{quoted(label)} and {quoted(twin)} are read as two {column}s, although only '.0' tells them "
            f"apart ({len(twins):,} such pairs)"
        )
    elif len(floats) and column == "customer":
        causes.append(
            f"customer {quoted(floats[0].as_py())} ends in '.0', so it matches no id without that, in "
            "another table or a holdout group"
        )
    if len(rounded := dotted.filter(pc.match_substring_regex(dotted, r"^\d\.\d+[eE]\+\d+$"))):
        causes.append(
            f"{column} {quoted(rounded[0].as_py())} looks like a long id that was rounded as a number"
        )
    return causes
