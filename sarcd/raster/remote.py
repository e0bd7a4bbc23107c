"""Files on web servers. GDAL reads their windows; this finds out whether it can, and says why not."""

import http.client
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeVar

from sarcd.errors import SarcdError, without_secrets

T = TypeVar("T")
TRIES = 6
_SECONDS = 60
GDAL_OPTIONS: dict[str, Any] = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",  # No requests for side files.
    "CPL_VSIL_CURL_USE_HEAD": False,  # A URL is signed for GET alone.
    "CPL_VSIL_CURL_NON_CACHED": "/vsicurl/http",  # Else a failure is remembered, and trying again is useless.
    "GDAL_HTTP_MAX_RETRY": 3,
    "GDAL_HTTP_RETRY_DELAY": 0.2,
    "GDAL_HTTP_CONNECTTIMEOUT": _SECONDS,
    "GDAL_HTTP_LOW_SPEED_TIME": _SECONDS,
    "GDAL_HTTP_LOW_SPEED_LIMIT": 1,
}


def is_url(name: str) -> bool:
    return name.lower().startswith(("http://", "https://"))


def attempts() -> Iterator[bool]:
    """For each try, whether it is the last; the pauses between them double."""
    for attempt in range(TRIES):
        time.sleep(0.1 * 2**attempt if attempt else 0)
        yield attempt == TRIES - 1


def _request(url: str, headers: dict[str, str], use: Callable[[Any], T]) -> T:
    for _ in attempts():
        try:
            with urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=_SECONDS) as response:
                return use(response)
        except SarcdError:
            raise
        except urllib.error.HTTPError as error:
            cause = f"the server answers {error.code}"
            if error.code < 500 and error.code not in (408, 429):
                break
        except (ValueError, http.client.InvalidURL):
            cause = "it is not a valid address"
            break
        except (OSError, http.client.HTTPException):
            cause = "the server does not answer, or drops the connection"
    raise SarcdError(f"{without_secrets(url)}: cannot be fetched ({cause}); check the address, or renew its signature")


def sends_ranges(url: str) -> bool:
    """Whether the server can send a part of the file."""
    return _request(url, {"Range": "bytes=0-0"}, lambda response: response.status == 206)


def download(url: str, store: Callable[[IO[bytes], int], object]) -> None:
    """Call ``store(stream, size)`` until it has had the whole file; the size is 0 if the server does not say."""

    def use(response: Any) -> None:
        store(response, response.length or 0)
        if response.length:
            raise ConnectionError

    _request(url, {}, use)
