"""The line that maps a table's own titles to bmp's columns. It is only ever shown, never applied."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher

from bmp_core.base.text import printable
from bmp_core.tables.sources.settings import SourceSettings

UNKNOWN_TITLE = "..."
# What exports call a column, the likeliest first.
_OTHER_WORDS = {
    "customer": "household user client shopper member visitor account email id",
    "order": "basket transaction invoice receipt name",
    "occasion": "order basket transaction trip purchase obs",
    "product": "sku item brand article alternative alt upc",
    "quantity": "qty units",
    "chosen": "choice bought purchased selected",
    "date": "created timestamp time day",
    "time": "timestamp date created ts",
    "event": "action page type",
    "segment": "cluster group",
    "offer": "discount incentive coupon amount",
    "converted": "conversion redeemed outcome got",
    "state": "from source",
    "next_state": "to next target",
    "size": "count customers n",
    "reward": "utility value",
}


def likely_titles(names: Sequence[str], titles: Sequence[str]) -> dict[str, str]:
    """For each name, the title that it most resembles; no title serves twice."""
    guesses = dict.fromkeys(names, UNKNOWN_TITLE)
    pairs = [(_resemblance(name, title), name, title) for name in names for title in titles]
    for resemblance, name, title in sorted(pairs, key=lambda pair: -pair[0]):
        if resemblance and guesses[name] == UNKNOWN_TITLE and title not in guesses.values():
            guesses[name] = title
    return guesses


def _resemblance(name: str, title: str) -> float:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:120]).lower())
    for rank, word in enumerate([name, *_OTHER_WORDS.get(name, "").split()]):
        if word in words and (word != "id" or words == ["id"]):
            return 100 - rank - len([other for other in words if other != "id"]) * 1.5
    ratio = SequenceMatcher(None, name, "_".join(words)).ratio()
    return ratio if ratio >= 0.75 else 0.0


def as_setting(key: str, source: SourceSettings, titles: Mapping[str, str]) -> str:
    """The line of `campaign.toml` that gives a table these titles."""
    pairs = ", ".join(f"{n if n.isidentifier() else _string(n)} = {_string(t)}" for n, t in titles.items())
    if source.path is None or source.columns:
        return f"columns = {{ {pairs} }}"
    return f"{key} = {{ path = {_string(source.path)}, columns = {{ {pairs} }} }}"


def as_options(titles: Mapping[str, str]) -> str:
    """The same for `bmp fit FILE`."""
    return " ".join(f"--column {shlex.quote(printable(f'{name}={title}'))}" for name, title in titles.items())


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())
