"""Files on web servers. GDAL's own reader gives up a file when a connection drops in mid-answer; this one goes on."""

import http.client
import io
import re
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from typing import IO, Any, Protocol, TypeVar

from sarcd.errors import SarcdError, without_secrets
from sarcd.raster.formats import logins

T = TypeVar("T")
TRIES = 6
"""In a row without progress. The pauses between them double from 0.2 s."""
_SECONDS = 60
_LEAST_BYTES = 2**15
GDAL_OPTIONS: dict[str, Any] = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_HTTP_MAX_RETRY": TRIES,
    "GDAL_HTTP_RETRY_DELAY": 0.5,
}
"""No requests for side files; and retries for the ``/vsi`` paths that GDAL fetches itself."""


def is_url(name: str) -> bool:
    return name.lower().startswith(("http://", "https://"))


class MissingError(SarcdError):
    """The server answers, and does not give the file."""


def _refusal(url: str, code: int) -> MissingError:
    fix = "check the address"
    if code in (401, 403) or code < 400:
        fix = "check the address, renew its signature, or put the login in ~/.netrc or EARTHDATA_TOKEN"
    return MissingError(f"{without_secrets(url)}: cannot be fetched (the server answers {code}); {fix}")


def _request(url: str, headers: dict[str, str], use: Callable[[Any], T], direct: str | None = None) -> T:
    """``direct`` is where ``url`` has led before."""
    fix = "check the address and the network"
    for attempt in range(TRIES):
        time.sleep(0.1 * 2**attempt if attempt else 0)
        try:
            request = urllib.request.Request(direct or logins.without_login(url), headers=headers)
            with logins.opener(url).open(request, timeout=_SECONDS) as response:
                return use(response)
        except SarcdError:
            raise
        except urllib.error.HTTPError as error:
            cause = f"the server answers {error.code}"
            if error.code < 500 and error.code not in (408, 429):
                raise _refusal(url, error.code) from None
        except (ValueError, http.client.InvalidURL):
            cause = "it is not a valid address"
            break
        except (OSError, http.client.HTTPException) as error:
            cause = "the server does not answer, or drops the connection"
            if isinstance(reason := getattr(error, "reason", None), ssl.SSLCertVerificationError):
                cause = f"its certificate is not trusted: {reason.verify_message}"
                fix = "if you trust its issuer, name that one's certificate in SSL_CERT_FILE"
                break
    raise SarcdError(f"{without_secrets(url)}: cannot be fetched ({cause}); {fix}")


def _probe(url: str) -> tuple[int | None, str]:
    """`ranged_size`, and where the redirects end. A URL is signed for GET alone, so no HEAD."""

    def size(response: Any) -> tuple[int | None, str]:
        is_html = response.headers.get("Content-Type", "").startswith("text/html")
        if response.status == 200 and is_html and response.read(64).lstrip().startswith(b"<"):
            raise MissingError(
                f"{without_secrets(url)}: is a web page, perhaps a login form; give the file's own address, "
                "with any login in ~/.netrc"
            )
        total = re.search(r"/(\d+)$", response.headers.get("Content-Range", ""))
        return int(total[1]) if response.status == 206 and total else None, response.url

    return _request(url, {"Range": "bytes=0-0"}, size)


def ranged_size(url: str) -> int | None:
    """The file's size if the server can send parts of it, else None."""
    return _probe(url)[0]


def download(url: str, store: Callable[[IO[bytes], int], object]) -> None:
    """Call ``store(stream, size)`` until it has had the whole file; the size is 0 if the server does not say."""

    def use(response: Any) -> None:
        store(response, response.length or 0)
        if response.length:
            raise ConnectionError

    _request(url, {}, use)


def _what_came(response: Any) -> bytes:
    if response.status != 206:
        raise ConnectionError
    try:
        body = response.read()
    except http.client.IncompleteRead as error:
        body = error.partial
    if not body:
        raise ConnectionError
    return body


class RemoteFile:
    """An opener for rasterio. An error cannot pass through GDAL, so it is kept in ``failure``."""

    name = "remote"

    def __init__(self, url: str) -> None:
        size, self._direct = _probe(url)
        self.url, self.size = url, size or 0
        self.failure: SarcdError | None = None
        self._start, self._kept = 0, b""

    def _part(self, start: int, stop: int) -> bytes:
        """Without going through the login again, until the address that it led to has expired."""
        headers = {"Range": f"bytes={start}-{stop - 1}"}
        try:
            return _request(self.url, headers, _what_came, self._direct)
        except MissingError:
            self._direct = _probe(self.url)[1]
            return _request(self.url, headers, _what_came, self._direct)

    def fetch(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size)
        if start < stop and not self._start <= start <= stop <= self._start + len(self._kept):
            self._start, self._kept, end = start, b"", min(max(stop, start + _LEAST_BYTES), self.size)
            try:
                while self.failure is None and (first := start + len(self._kept)) < stop:
                    self._kept += self._part(first, end)
            except SarcdError as error:
                self.failure = error
        return self._kept[start - self._start : stop - self._start] if start < stop else b""

    def __call__(self, path: str, mode: str = "rb") -> IO[bytes]:
        if path != self.name:
            raise FileNotFoundError(path)
        return Stream(self)  # type: ignore[return-value]


class Ranges(Protocol):
    size: int

    def fetch(self, start: int, stop: int) -> bytes: ...


class Stream(io.RawIOBase):
    def __init__(self, file: Ranges) -> None:
        self.file, self.position = file, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self.position = offset + (0, self.position, self.file.size)[whence]
        return self.position

    def read(self, size: int = -1) -> bytes:
        found = self.file.fetch(self.position, self.file.size if size < 0 else self.position + size)
        self.position += len(found)
        return found

    def readinto(self, buffer: Any) -> int:
        found = self.read(len(buffer))
        memoryview(buffer).cast("B")[: len(found)] = found
        return len(found)
