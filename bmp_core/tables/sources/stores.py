"""Object stores by URL, through obstore, which takes its credentials from the environment.

A store's own error text may repeat a key or a signed request, so none of it is passed on but its code.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from bmp_core.base.faults import has_credentials, refusal, without_credentials
from bmp_core.tables.settings import NO_CREDENTIALS

if TYPE_CHECKING:
    from obstore.store import ObjectStore

SCHEMES = ("s3", "s3a", "gs", "az", "abfs", "abfss", "http", "https")
_AWS_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_SKIP_SIGNATURE",
)
_AWS_ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_REFUSED = "access was refused; check the credentials in the environment, and what they allow"


def is_url(path: str) -> bool:
    return re.match(r"[A-Za-z][A-Za-z0-9+]+://", path) is not None


@contextmanager
def open_store(url: str) -> Iterator[tuple["ObjectStore", str]]:
    """The bucket of a URL, and the key within it. A failure of the store in the block is an `InputError`."""
    if has_credentials(url):
        raise refusal(without_credentials(url), NO_CREDENTIALS)
    scheme, _, rest = url.partition("://")
    scheme, (bucket, _, key) = scheme.lower(), rest.partition("/")
    if scheme not in SCHEMES or not bucket:
        raise refusal(url, f"a URL is one of {', '.join(f'{known}://' for known in SCHEMES)}, then a bucket")
    try:
        from obstore import store
    except ImportError:
        raise refusal(url, "an object store needs bmp's extra 'cloud': pip install 'bmp[cloud]'") from None
    options = _s3_options(url) if scheme.startswith("s3") else {}
    options["retry_config"] = {"max_retries": 4, "retry_timeout": timedelta(minutes=1)}
    options["client_options"] = {
        "timeout": timedelta(hours=1),  # of a whole request; a large file would not meet the default
        "read_timeout": timedelta(minutes=1),
    }
    if options.get("endpoint", f"{scheme}://").startswith("http://"):
        options["client_options"]["allow_http"] = True
    with store_errors(url):
        yield store.from_url(f"{scheme}://{bucket}", **options), key


@contextmanager
def store_errors(url: str) -> Iterator[None]:
    from obstore.exceptions import BaseError

    try:
        yield
    except (BaseError, FileNotFoundError) as error:
        raise refusal(url, _cause(error)) from None


def _s3_options(url: str) -> dict[str, Any]:
    # With no credentials, obstore asks the machine's metadata service, even where that is switched off.
    switched_off = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true"
    if switched_off and not any(os.environ.get(name) for name in _AWS_CREDENTIALS):
        fix = (
            "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_SKIP_SIGNATURE=true for a public bucket"
        )
        raise refusal(url, f"the environment holds no credentials; {fix}")
    endpoint = next(filter(None, map(os.environ.get, _AWS_ENDPOINTS)), None)
    return {"endpoint": endpoint} if endpoint else {}


def _cause(error: Exception) -> str:
    text, kind = str(error), type(error).__name__
    found = re.search(r"<Code>([A-Za-z]{1,40})</Code>|status code: (\d{3})", text)
    code = f" ({found[1] or found[2]})" if found else ""
    if "NoSuchBucket" in text:
        return "there is no such bucket"
    if isinstance(error, FileNotFoundError) or kind == "NotFoundError":
        return "no such file"
    if kind in ("PermissionDeniedError", "UnauthenticatedError") or code in (" (401)", " (403)"):
        return _REFUSED + code
    if "redirect" in text.lower():
        return "the bucket is in another region; set AWS_REGION"
    if re.search("(?i)credential|token|Missing(Secret)?AccessKey", text):
        return "the credentials in the environment are missing or incomplete"
    if re.search("(?i)error sending request|timed? ?out", text):
        return "the store does not answer; check its endpoint and the network"
    return f"the store failed with {kind}{code}"
