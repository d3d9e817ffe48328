"""Gathering faults, so that the user hears of them all at once."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice

from bmp_core.base.errors import Fault, InputError

SHOWN = 10  # faults of one kind in one table; the rest are counted
# What a URL has before its host, or after its path. Azure writes its container before an @, with no colon.
_CREDENTIALS = re.compile(
    r"""(?<=://)[^\s/:'"]*:[^\s'"]*(?=@)|(?:(?<=http://)|(?<=https://))[^\s/'"]+(?=@)"""
    r"""|(?P<url>://[^\s?'"]*\?)[\w.-]+=[^\s'"]*"""
)


class Faults:
    """What stops a run, the warnings that do not, and what was assumed on the way."""

    def __init__(self) -> None:
        self.found: list[Fault] = []
        self.warnings: list[str] = []
        self.assumptions: list[str] = []
        self._guesses: list[Fault] = []

    def add(self, place: str, cause: str, row: int | None = None) -> None:
        self.found.append(Fault(place, cause, row))

    def add_many(self, place: str, count: int, faults: Iterable[Fault]) -> None:
        """Note the first few of `count` faults of one kind. The others are never drawn from `faults`."""
        self.found += islice(faults, SHOWN)
        if count > SHOWN:
            self.add(place, f"... and {count - SHOWN:,} more like the last")

    def warn(self, warning: str) -> None:
        if warning not in self.warnings[-SHOWN:]:  # a column may be asked for twice
            self.warnings.append(warning)

    def assume(self, assumption: str) -> None:
        """A line for every summary, on what the data and not a setting decided."""
        if assumption not in self.assumptions:
            self.assumptions.append(assumption)

    def guess(self, place: str, cause: str) -> None:
        """A warning that is also listed after any faults, since it may be their cause."""
        self._guesses.append(Fault(place, cause))
        self.warn(str(self._guesses[-1]))

    def include(self, other: "Faults") -> None:
        self.found += other.found
        self.warnings += other.warnings
        self.assumptions += other.assumptions
        self._guesses += other._guesses

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Note the faults of a step that cannot go on, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.found += error.faults

    def check(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found + self._guesses))


def refusal(place: str, cause: str, row: int | None = None) -> InputError:
    return InputError(Fault(place, cause, row))


def has_credentials(text: str) -> bool:
    return _CREDENTIALS.search(text) is not None


def without_credentials(text: str) -> str:
    return _CREDENTIALS.sub(lambda found: f"{found['url'] or ''}***", text)


def quoted(text: str) -> str:
    """A user's text for a message: on one line, free of terminal codes, and not endless."""
    return repr(text if len(text) <= 120 else f"{text[:117]}...")


def listed(texts: Sequence[str]) -> str:
    rest = f" and {len(texts) - SHOWN:,} more" if len(texts) > SHOWN else ""
    return ", ".join(map(quoted, texts[:SHOWN])) + rest


def suggestion(text: str, known: Sequence[str]) -> str:
    """A hint at what was meant, or nothing."""
    if len(known) > 2_000:  # comparing spellings is slow
        return ""
    plain = {_plain(name): name for name in known}
    close = get_close_matches(_plain(text), plain, n=1, cutoff=0.75)
    return f"; did you mean {quoted(plain[close[0]])}?" if close else ""


def _plain(text: str) -> str:
    """Without what a spreadsheet does to a label: letter case, leading zeros and a `.0`."""
    return text[:120].casefold().lstrip("0").removesuffix(".0")
