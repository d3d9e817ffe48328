"""Which encoding a text file is in."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from bmp_core.inputs.faults import Faults, quoted, refusal

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Left free to choose, the detector reads German as a Baltic DOS code page.
CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gbk"]
WESTERN = "cp1252"
BLOCK = 2**22
ENOUGH_WORDS = 2_000


def marked_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, where a file's first bytes show it."""
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if len(high) > high.count(0) > len(high) / 2 or (high and not any(high) and any(head)):
            return encoding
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
    strays = [word for word in words if not _is_utf8(word)]
    # A word of a code page is now and then valid UTF-8 by chance, but not one word in four.
    if len(strays) <= 0.75 * len(words):
        cause = f"{quoted(strays[0].decode(errors='replace'))} is not UTF-8, unlike other text in the file"
        raise refusal(name, f"{cause}; type it again, or set tables.encoding", _line_of(strays[0], path))
    page = _likeliest_code_page(words)
    if page is None:
        cause = (
            "the text is neither UTF-8 nor in a Windows code page; save it as UTF-8, or set tables.encoding"
        )
        raise refusal(name, cause, _line_of(strays[0], path))
    example = quoted(strays[0].decode(page))
    faults.warn(f"{name} is not UTF-8 and was read as {page}; if {example} is wrong, set tables.encoding")
    return page


def _blocks(path: Path) -> Iterator[bytes]:
    """The file in pieces that end with a line, so that none ends within a character."""
    with path.open("rb") as file:
        while block := file.read(BLOCK):
            yield block + file.readline()


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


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


def _likeliest_code_page(words: list[bytes]) -> str | None:
    from charset_normalizer import from_bytes

    found = from_bytes(b" ".join(words[:ENOUGH_WORDS]), cp_isolation=CODE_PAGES)
    best = found.best()
    if best is None:
        return None
    western = any(WESTERN in match.could_be_from_charset and match.chaos <= best.chaos for match in found)
    return WESTERN if western else best.encoding
