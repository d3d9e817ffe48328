"""Labels that a program has spoilt on their way into a table. They are read as written, with a warning."""

import pyarrow as pa
import pyarrow.compute as pc

from bmp_core.base.faults import Faults, listed, quoted

# Columns whose labels no other table vouches for.
_IDS = ("customer", "segment", "product", "order", "occasion", "store", "audience")
_MISSING = ["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", r"\N", "(null)"]


def warn_of_ids(place: str, column: str, labels: pa.Array, faults: Faults) -> None:
    if column not in _IDS:
        return
    missing = pc.unique(labels.filter(pc.is_in(labels, pa.array(_MISSING, labels.type))))
    if len(missing) and column != "product":  # `None` is a good name for buying nothing
        faults.warn(
            f"{place}: {listed(missing.to_pylist())} is read as one {column}, although it often marks a "
            f"missing value; drop those rows if their {column} is unknown."
        )
    dotted = labels.filter(pc.match_substring(labels, "."))
    if not len(dotted):
        return
    floats = dotted.filter(pc.match_substring_regex(dotted, r"^-?\d+\.0$"))
    twins = labels.filter(pc.is_in(labels, pc.utf8_slice_codeunits(floats, 0, -2)))
    if len(twins):
        label = twins[0].as_py()
        faults.warn(
            f"{place}: {quoted(label)} and {quoted(label + '.0')} are read as two {column}s, although only "
            f"'.0' tells them apart ({len(pc.unique(twins)):,} such pairs); save the ids as text."
        )
    elif len(floats) and column == "customer":
        faults.warn(
            f"{place}: customer {quoted(floats[0].as_py())} ends in '.0', so it matches no id without that, "
            "in another table or a holdout group; save the ids as text."
        )
    rounded = dotted.filter(pc.match_substring_regex(dotted, r"^\d\.\d+[eE]\+\d\d$"))
    if len(rounded):
        faults.warn(
            f"{place}: {column} {quoted(rounded[0].as_py())} looks like a long id that was rounded as a "
            "number, which merges ids; save them as text."
        )
