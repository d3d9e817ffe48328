"""Reading `campaign.toml`."""

import copy
import re
import tomllib
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bmp_core.base.errors import InputError
from bmp_core.base.faults import Faults, refusal, without_credentials
from bmp_core.base.validation import Key, explain, truth_for_numbers
from bmp_core.campaign.ingest import Ingester
from bmp_core.campaign.settings import Campaign, CampaignSettings
from bmp_core.tables.formats.encoding import marked_encoding

__all__ = ["FILE_NAME", "Campaign", "load_campaign"]

FILE_NAME = "campaign.toml"
LARGEST_FILE = 2**24
BACKSLASH = "; between double quotes a backslash is an escape, so write a path with / or in single quotes"
_HINTS = {
    r'=\s*"[^"]*\\': BACKSLASH,
    "[\xa0\u2018\u2019\u201c\u201d]": "; type its no-break spaces or curly quotes again as plain ones",
}


def load_campaign(path: str | Path) -> Campaign:
    """Read a campaign's settings from its folder or its file. The tables are read by `ingest`."""
    file = Path(path)
    try:
        file = file / FILE_NAME if file.is_dir() else file
        text = _read_text(file)
    except FileNotFoundError:
        raise refusal(str(file), "no such campaign; `bmp init DIR` writes one to start from") from None
    except OSError as error:
        raise refusal(str(file), f"cannot be read: {error.strerror}") from None
    keys = _parse(text, file)
    campaign, findings = _validate(keys, file)
    if campaign is not None:
        return campaign
    faults = Faults()
    for key, cause in findings:
        message = without_credentials(f"{_dotted(key)}: {cause}" if key else cause)
        faults.add(str(file), message, _line_of(key, text))
    # The tables' faults are wanted in the same list, if the keys that remain say enough to read them.
    remainder, _ = _validate(_without(keys, [key for key, _ in findings]), file)
    if remainder is not None:
        try:
            Ingester(remainder).fingerprint(date.max)
        except InputError as error:
            # What a section lacks without its faulty key is no news.
            spoilt = tuple(f"{key[0]}." for key, _ in findings if len(key) > 1 and _is_read(key, remainder))
            faults.found += [f for f in error.faults if f.row or not f.place.startswith(spoilt)]
    raise InputError(*faults.found)


def _read_text(file: Path) -> str:
    with file.open("rb") as stream:
        data = stream.read(LARGEST_FILE + 1)
    if len(data) > LARGEST_FILE:
        raise refusal(str(file), f"is far too large to be a {FILE_NAME}")
    try:
        text = data.decode(marked_encoding(data[:256]) or "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise refusal(str(file), "the text is not UTF-8; save the file in that encoding", line) from None
    return re.sub(r"\r\n?", "\n", text)


def _parse(text: str, file: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error), re.DOTALL)
        if found is None:
            raise refusal(str(file), f"not valid TOML: {error}") from None
        row = int(found[2])
        line = without_credentials(text.split("\n")[row - 1])
        hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, line)), "")
        raise refusal(str(file), f"not valid TOML: {found[1]}, in {line[:120]!r}{hint}", row) from None


def _validate(keys: dict[str, Any], file: Path) -> tuple[Campaign | None, list[tuple[Key, str]]]:
    try:
        settings = CampaignSettings.model_validate(keys)
    except ValidationError as error:
        return None, explain(error, CampaignSettings)
    if findings := list(truth_for_numbers(keys, settings)):
        return None, findings
    return Campaign(**dict(settings), path=file.absolute()), []


def _is_read(key: Key, campaign: Campaign) -> bool:
    """As against an unknown key, whose loss changes nothing."""
    return hasattr(getattr(campaign, key[0], None), key[1])


def _without(keys: dict[str, Any], faulty: list[Key]) -> dict[str, Any]:
    keys = copy.deepcopy(keys)
    for *sections, name in filter(None, faulty):
        owner = keys
        for section in sections:
            owner = owner[section] if isinstance(owner.get(section), dict) else {}
        owner.pop(name, None)
    return {"name": "unnamed", **keys}


def _dotted(key: Key) -> str:
    return ".".join(part if part.isidentifier() else repr(part) for part in key)


def _line_of(key: Key, text: str) -> int | None:
    """Where a key or a section is written, if that is in the usual way."""
    section: Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if found := re.match(r"\s*\[+\s*([\w.-]+)\s*\]", line):
            section = tuple(found[1].split("."))
            if section == key:
                return number
        elif (found := re.match(r"\s*([\w.-]+)\s*=", line)) and (*section, *found[1].split(".")) == key:
            return number
    return None
