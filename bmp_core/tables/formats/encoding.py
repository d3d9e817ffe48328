"""Which encoding a text file is in.

charset-normalizer is made for prose, and a table may have one foreign word. So the Windows code pages in
which the words could not be written are ruled out first, and it only ranks the rest.
"""

import codecs
import re
import string
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from charset_normalizer import from_bytes

from bmp_core.base.faults import Faults, quoted, refusal

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
BLOCK = 2**22
ENOUGH_WORDS = 2_000
WESTERN, KOREAN = "cp1252", "cp949"
# Left free to choose, the detector reads German as a Baltic DOS code page.
ALPHABETS = {
    WESTERN: "LATIN",
    "cp1250": "LATIN",
    "cp1254": "LATIN",
    "cp1257": "LATIN",
    "cp1251": "CYRILLIC",
    "cp1253": "GREEK",
    "cp1255": "HEBREW",
    "cp1256": "ARABIC",
    "cp874": "THAI",
    "cp932": "CJK HIRAGANA KATAKANA KATAKANA-HIRAGANA IDEOGRAPHIC FULLWIDTH",
    "gbk": "CJK FULLWIDTH",
    KOREAN: "HANGUL",
    "cp950": "CJK FULLWIDTH",
}
# The part of a large code page that holds the characters in everyday use.
EVERYDAY = {"gbk": "gb2312", KOREAN: "iso2022_kr", "cp932": "shift_jis"}
# The accented letters of one language each. A shop may mix them, so that is only a little odd.
LATIN_LANGUAGES = (
    "äöüßéèàç",
    "àâæçéèêëîïôœùûüÿ",
    "áéíóúñüºª",
    "áàâãçéêíóôõúüºª",
    "àèéíìïòóùúüç",
    "åäöæøéü",
    "ąćęłńóśźż",
    "áčďéěíňóřšťúůýžäĺľôŕ",
    "áéíóöőúüű",
    "ăâîşţ",
    "čćđšž",
    "çğ\N{LATIN SMALL LETTER DOTLESS I}\N{COMBINING DOT ABOVE}öşüâîû",
    "ąčęėįšųūž",
    "āčēģīķļņšūž",
    "äöõüšž",
)
PROSE_LENGTH = 256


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
    pages = _likeliest_code_pages(words[:ENOUGH_WORDS])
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


def _likeliest_code_pages(words: list[bytes]) -> list[str]:
    """The pages that fit these words best: several if they read differently and nothing tells them apart."""
    sample = b" ".join(words)
    odd = {page: count for page in ALPHABETS if (count := _implausibility(sample, page)) is not None}
    pages = [page for page, count in odd.items() if count == min(odd.values())]
    if len(pages) < 2 or WESTERN in pages:
        return pages[:1]
    if KOREAN in pages:
        # Any Korean also reads as Chinese, but only every other Chinese character reads as Korean.
        pages = [KOREAN] if len(set(sample.decode(KOREAN)) - set(string.printable)) >= 8 else pages
    else:
        scores = {page: _resemblance(sample, page) for page in pages}
        pages = [page for page in pages if scores[page] >= max(scores.values()) - 0.1]
    readings: dict[str, str] = {}
    for page in pages:
        readings.setdefault(sample.decode(page), page)
    return list(readings.values())


def _resemblance(sample: bytes, page: str) -> float:
    """How much the sample looks like some language, if it is in this page."""
    prose = b" ".join([sample] * (1 + PROSE_LENGTH // len(sample)))
    match = from_bytes(prose, cp_isolation=[page], threshold=1.0, enable_fallback=False).best()
    return -1.0 if match is None else match.coherence - match.chaos


def _implausibility(sample: bytes, page: str) -> float | None:
    """How many things nobody would write, if the words were in this page; None if they cannot be."""
    try:
        text = sample.decode(page)
    except UnicodeDecodeError:
        return None
    script = ALPHABETS[page].split()
    odd: float = sum(_odd_letters(word, script) for word in text.split())
    if page in EVERYDAY:
        odd += sum(not letter.encode(EVERYDAY[page], "ignore") for letter in text)
    if script == ["LATIN"]:
        accents = {letter for letter in text.lower() if letter.isalpha() and not letter.isascii()}
        odd += 0.0 if any(accents <= set(language) for language in LATIN_LANGUAGES) else 0.5
    return odd


def _odd_letters(word: str, script: list[str]) -> int:
    odd = 0
    for before, letter, after in zip(f" {word}", word, f"{word[1:]} ", strict=False):
        if letter.isascii() or letter in "°®™":
            continue
        kind = unicodedata.category(letter)
        if kind[0] in "LM":
            odd += unicodedata.name(letter, "?").split()[0] not in [*script, "MICRO"]
            odd += before.islower() and letter.isupper()
            if script == ["LATIN"]:
                odd += not (before.isascii() or after.isascii())  # three accents in a row
            else:
                # East Asian text takes in Latin capitals, as in "Tシャツ".
                latin = "[a-z]" if unicodedata.east_asian_width(letter) == "W" else "[A-Za-z]"
                odd += bool(re.search(latin, before + after))
        else:
            odd += kind[0] == "C" or (kind[0] in "SN" and (before.isalpha() or after.isalpha()))
    return odd
