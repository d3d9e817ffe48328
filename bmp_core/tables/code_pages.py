"""Which Windows code page a table's labels are in.

charset-normalizer is made for prose, and a table may have one foreign word. So the pages in which the
words could not be written are ruled out first, and it only ranks the rest.
"""

import re
import string
import unicodedata

from charset_normalizer import from_bytes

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


def likeliest_code_pages(words: list[bytes]) -> list[str]:
    """The pages that fit these words best: several if they read differently and nothing tells them apart."""
    sample = b" ".join(words)
    oddities = {page: count for page in ALPHABETS if (count := _oddities(sample, page)) is not None}
    pages = [page for page, count in oddities.items() if count == min(oddities.values())]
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


def _oddities(sample: bytes, page: str) -> float | None:
    """How many things nobody would write, if the words were in this page; None if they cannot be."""
    try:
        text = sample.decode(page)
    except UnicodeDecodeError:
        return None
    script = ALPHABETS[page].split()
    odd: float = (
        sum(not letter.encode(EVERYDAY[page], "ignore") for letter in text) if page in EVERYDAY else 0
    )
    for word in text.split():
        odd += _odd_letters(word, script)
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
