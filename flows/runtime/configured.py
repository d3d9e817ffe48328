"""Whether a Prefect server is configured, told without Prefect's slow import where that is plain."""

import os
from contextlib import suppress
from pathlib import Path


def server_is_configured() -> bool:
    if not _may_be_configured():
        return False
    from prefect.settings import get_current_settings

    return get_current_settings().api.url is not None


def _may_be_configured() -> bool:
    """Whether anything that Prefect takes its settings from speaks of a URL, or of another such file."""
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser()
    texts = [name for name in os.environ if name.upper().startswith("PREFECT_")]
    for file in (home / "profiles.toml", Path(".env"), Path("prefect.toml"), Path("pyproject.toml")):
        with suppress(OSError):
            text = file.read_text(errors="replace")
            texts.append(text if file.name != "pyproject.toml" or "prefect" in text else "")
    return any(word in text.lower() for text in texts for word in ("url", "profile"))
