"""Which encoding a text file is in."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from bmp_core.base.faults import Faults, quoted, refusal
from bmp_core.tables.code_pages import likeliest_code_pages

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
BLOCK = 2**22
ENOUGH_WORDS = 2_000


def marked_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, where a file's first bytes show it."""
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, Latin text shows by a zero in every other byte.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def find_encoding(path: Path, name: str, setting: str | None, faults: Faults) -> str:
    """What the file marks; else UTF-8 if it is valid; else the setting; else the likeliest code page."""
    with path.open("rb") as file:
        marked = marked_encoding(file.read(256))
    if marked:
        return marked
    if all(block.isascii() or _is_utf8(block) for block in _blocks(path)):
        return "utf-8"
    if setting:
        return setting
    words = _foreign_words(path)
    stray = next(word for word in words if not _is_utf8(word))
    fix = "save the file as UTF-8, or set tables.encoding"
    if _is_mostly_utf8(words):
        cause = f"{quoted(stray.decode(errors='replace'))} is not UTF-8, unlike other text in the file"
        raise refusal(name, f"{cause}; type it again, or set tables.encoding", _line_of(stray, path))
    pages = likeliest_code_pages(words[:ENOUGH_WORDS])
    readings = [f"{quoted(stray.decode(page, errors='replace'))} ({page})" for page in pages]
    if len(pages) != 1:
        doubt = f"could be {' or '.join(readings)}" if pages else "is in no Windows code page"
        raise refusal(name, f"the text is not UTF-8, and {doubt}; {fix}", _line_of(stray, path))
    faults.guess(name, f"the text is not UTF-8, and was read as in {readings[0]}; if that is wrong, {fix}")
    return pages[0]


def _blocks(path: Path) -> Iterator[bytes]:
    """The file in pieces, none of which ends within a character."""
    with path.open("rb") as file:
        while block := file.read(BLOCK):
            yield block if block.isascii() else block + file.readline()


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def _is_mostly_utf8(words: list[bytes]) -> bool:
    """Two bytes of a code page are now and then valid UTF-8 by chance, but not this often."""
    text = b" ".join(words).decode(errors="replace")
    return sum(not letter.isascii() for letter in text) >= 2 * text.count("\ufffd")


def _foreign_words(path: Path) -> list[bytes]:
    """Distinct cells that are not ASCII: a table's numbers would only drown them."""
    words: dict[bytes, None] = {}
    for block in _blocks(path):
        if not block.isascii():
            words |= dict.fromkeys(word for word in re.split(rb'[,;"\t\r\n]', block) if not word.isascii())
            if len(words) > ENOUGH_WORDS and not _is_utf8(block):
                break
    return list(words)


def _line_of(word: bytes, path: Path) -> int:
    with path.open(encoding="latin-1") as file:
        return next(number for number, line in enumerate(file, 1) if word.decode("latin-1") in line)
