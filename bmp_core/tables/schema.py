"""The columns that a table should have, and finding them in a header below any title rows.

Where one is missing, the refusal shows the line that would map the table's own titles to bmp's columns.
That guess is only ever shown, never applied.
"""

import json
import re
import shlex
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from functools import cached_property, lru_cache
from itertools import chain

from bmp_core.base import limits
from bmp_core.base.faults import listed, quoted, refusal
from bmp_core.base.text import printable
from bmp_core.tables.settings import SourceSettings

SEARCHED_ROWS = 100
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


@lru_cache(maxsize=4096)  # a partition's key recurs in every folder
def column_name(title: str) -> str:
    """The one spelling of a title, whatever its letter case and spaces."""
    words = re.findall(r"[^\s_\-\ufeff\u200b]+", unicodedata.normalize("NFKC", title).casefold())
    return "_".join(words)


@dataclass(frozen=True)
class Schema:
    """The columns that a table must have and may have, and whether its extra ones are wanted."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    others: bool = False
    titles: Mapping[str, str] = field(default_factory=dict)  # of the columns that the table calls otherwise
    dated: str | None = None  # the column that a partition folder with a date stands for
    how_to_map: Callable[[Mapping[str, str]], str] | None = None  # what to write to give such titles

    @property
    def known(self) -> tuple[str, ...]:
        return self.required + self.optional

    def names(self, titles: Iterable[str]) -> list[list[str]]:
        """The columns that each title stands for. `NextState` and `Next state` are both `next_state`."""
        return [self._by_title.get(name.replace("_", ""), [name]) for name in map(column_name, titles)]

    @cached_property
    def _by_title(self) -> dict[str, list[str]]:
        # A title that is the name of a mapped column stands for nothing, unless it is mapped itself.
        by_title = {_squeezed(name): [name] for name in self.known}
        by_title |= {_squeezed(name): [] for name in (*self.titles, *self.titles.values())}
        for name, title in self.titles.items():
            by_title[_squeezed(title)].append(name)
        return by_title

    def likeness(self, titles: Sequence[str]) -> tuple[int, int]:
        """How much a row looks like this table's header; the larger, the more."""
        names = set(chain.from_iterable(self.names(titles[: limits.TABLE_COLUMNS]))) - {""}
        return len(names.intersection(self.required)), len(names)

    def best_row(self, rows: Sequence[Sequence[str]]) -> int:
        best = max(range(len(rows)), key=lambda row: self.likeness(rows[row]))
        if self.likeness(rows[best])[0]:
            return best
        return next((row for row, cells in enumerate(rows) if any(cells)), 0)

    def locate(self, titles: Sequence[str], place: str, row: int | None) -> dict[str, int]:
        """The position of each wanted column."""
        names = [
            (name, position) for position, each in enumerate(self.names(titles)) for name in each if name
        ]
        limits.check_limit(place, len(names), limits.TABLE_COLUMNS, "columns")
        found = dict(names)
        if missing := [name for name in dict.fromkeys([*self.required, *self.titles]) if name not in found]:
            raise refusal(place, self._lacking(missing, [title for title in titles if title.strip()]), row)
        positions: dict[str, int] = {}
        for name, position in names:
            if name in self.known or (self.others and not _is_untitled(name)):
                if name in positions:
                    raise refusal(place, f"the header has two columns named {quoted(name)}", row)
                positions[name] = position
        return positions

    def unread(self, titles: Sequence[str], positions: Iterable[int]) -> tuple[str, ...]:
        """The titles at all other positions."""
        read = set(positions)
        named = (position for position, title in enumerate(titles) if not _is_untitled(column_name(title)))
        return tuple(titles[position].strip() for position in named if position not in read)

    def _lacking(self, missing: list[str], titles: list[str]) -> str:
        cause = f"the header lacks {listed([self.titles.get(name, name) for name in missing])}"
        cause += f"; it has {listed(titles) or 'nothing'}"
        free = [title for title in titles if set(self.known).isdisjoint(*self.names([title]))]
        if self.how_to_map is None or not free:
            return cause
        guesses = _likely_titles(missing, free)
        return f"{cause}. To say which is which, write {self.how_to_map({**self.titles, **guesses})}"


def _squeezed(title: str) -> str:
    return column_name(title).replace("_", "")


def _is_untitled(name: str) -> bool:
    """Also the titles that pandas makes up for its row numbers, which are no feature."""
    return re.fullmatch(r"|unnamed:_\d+|index_level_\d+", name) is not None


def _likely_titles(names: Sequence[str], titles: Sequence[str]) -> dict[str, str]:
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
