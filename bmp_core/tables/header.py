"""Finding a table's header among the rows above its data, and its columns in that header."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bmp_core.base import limits
from bmp_core.base.faults import listed, quoted, refusal

SEARCHED_ROWS = 100


def column_name(title: str) -> str:
    """The one spelling of a title, whatever its letter case and spaces."""
    words = re.findall(r"[^\s_\-\ufeff\u200b]+", unicodedata.normalize("NFKC", title).casefold())
    return "_".join(words)


@dataclass(frozen=True)
class Layout:
    """The columns that a table must have and may have, and whether its further ones are wanted."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    others: bool = False

    @property
    def known(self) -> tuple[str, ...]:
        return self.required + self.optional

    def names(self, titles: Iterable[str]) -> list[str]:
        """Each title's column name, where `NextState` and `Next state` are both `next_state`."""
        known = {name.replace("_", ""): name for name in self.known}
        return [known.get(name.replace("_", ""), name) for name in map(column_name, titles)]

    def likeness(self, titles: Sequence[str]) -> tuple[int, int]:
        """How much a row looks like this table's header; the larger, the more."""
        names = set(self.names(titles[: limits.TABLE_COLUMNS])) - {""}
        return len(names.intersection(self.required)), len(names)

    def best_row(self, rows: Sequence[Sequence[str]]) -> int:
        best = max(range(len(rows)), key=lambda row: self.likeness(rows[row]))
        if self.likeness(rows[best])[0]:
            return best
        return next((row for row, cells in enumerate(rows) if any(cells)), 0)

    def locate(self, titles: Sequence[str], place: str, row: int | None) -> dict[str, int]:
        """The position of each wanted column."""
        names = self.names(titles)
        limits.check_limit(place, sum(map(bool, names)), limits.TABLE_COLUMNS, "columns")
        if missing := [name for name in self.required if name not in names]:
            found = listed([title for title in titles if title.strip()]) or "nothing"
            raise refusal(place, f"the header lacks {listed(missing)}; it has {found}", row)
        positions: dict[str, int] = {}
        for position, name in enumerate(names):
            if name in self.known or (self.others and not _is_untitled(name)):
                if name in positions:
                    raise refusal(place, f"the header has two columns named {quoted(name)}", row)
                positions[name] = position
        return positions


def _is_untitled(name: str) -> bool:
    """Also the titles that pandas makes up for its row numbers, which are no feature."""
    return re.fullmatch(r"|unnamed:_\d+|index_level_\d+", name) is not None
