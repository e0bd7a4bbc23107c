"""Which credentials go to which host. They are added anew for each hop of a redirect, and never passed on."""

import base64
import netrc
import os
import urllib.request
from http.cookiejar import CookieJar
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

from sarcd.errors import SarcdError

_EARTHDATA = (".earthdata.nasa.gov", ".earthdatacloud.nasa.gov", ".asf.alaska.edu")
"""The domains that take an Earthdata token."""
_COOKIES = CookieJar()
"""Kept in memory alone, for as long as the process lives."""


def _basic(user: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def _from_netrc(host: str) -> str | None:
    """A ``default`` entry is not used, as it would go to any host."""
    paths = [os.environ["NETRC"]] if os.environ.get("NETRC") else ["~/.netrc", "~/_netrc"]
    for path in filter(Path.is_file, (Path(os.path.expanduser(own)) for own in paths)):
        try:
            entry = netrc.netrc(str(path)).hosts.get(host)
        except (netrc.NetrcParseError, OSError, UnicodeError):  # The parser's message may quote a password.
            raise SarcdError(f"{path}: cannot be read; write each entry as 'machine HOST login X password Y'") from None
        return None if entry is None or host == "default" else _basic(entry[0], entry[2] or "")
    return None


def _takes_token(url: SplitResult) -> bool:
    is_earthdata = url.scheme == "https" and f".{url.hostname}".endswith(_EARTHDATA)
    return is_earthdata or url.netloc.lower() in os.environ.get("SARCD_TOKEN_HOSTS", "").lower().split(",")


def _bare(url: SplitResult) -> SplitResult:
    return url._replace(netloc=url.netloc.rpartition("@")[2])


def without_login(url: str) -> str:
    return _bare(urlsplit(url)).geturl() if urlsplit(url).username else url


def authorisation(named: str, hop: str) -> str | None:
    """The header for one ``hop`` on the way from the URL that the user ``named``."""
    first, url = urlsplit(named), urlsplit(hop)
    if not url.hostname or (first.scheme == "https" and url.scheme != "https"):
        return None
    if first.username and _bare(first)[:2] == url[:2]:
        return _basic(unquote(first.username), unquote(first.password or ""))
    if (token := os.environ.get("EARTHDATA_TOKEN", "").strip()) and _takes_token(url):
        return f"Bearer {token}"
    is_in_the_open = url.scheme != "https" and url.hostname not in (first.hostname, "localhost", "127.0.0.1", "::1")
    return None if is_in_the_open else _from_netrc(url.hostname)


class _Login(urllib.request.BaseHandler):
    def __init__(self, named: str) -> None:
        self.named = named

    def http_request(self, request: urllib.request.Request) -> urllib.request.Request:
        if header := authorisation(self.named, request.full_url):
            request.add_unredirected_header("Authorization", header)
        return request

    https_request = http_request


def opener(named: str) -> urllib.request.OpenerDirector:
    return urllib.request.build_opener(_Login(named), urllib.request.HTTPCookieProcessor(_COOKIES))
