"""HTTP requests with retries, and a cache that holds only complete, valid replies."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from importlib.metadata import version
from pathlib import Path
from time import sleep
from typing import Any, TypeVar
from uuid import uuid4

import requests
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from ...core.errors import InputError, SimulationError
from .endpoints import without_secrets

T = TypeVar("T")
Query = Mapping[str, Any]

_PAUSES = (1, 2, 5, 15, 30)  # s, before each new attempt
_LONGEST_PAUSE = 300  # s
_TIMEOUTS = (15, 240)  # s: to connect, and to wait for data, which must be longer than an Overpass query
_TRANSIENT = {408, 429, 500, 502, 503, 504}  # the statuses that are worth another attempt
# IGN's servers now and then answer a valid request with status 400 and one of these codes.
_TRANSIENT_CODES = b"LayerNotDefined", b"NoApplicableCode"
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError)  # what a parser raises on a bad reply


class PermanentFailure(Exception):
    """Raised by a parser for a failure that another attempt would not cure."""


class Client:
    """Sends requests one at a time, and caches the replies.

    Parameters
    ----------
    cache : pathlib.Path
        The folder of the cache. It is made if need be.
    refresh : bool
        Whether to download a reply again even if it is cached.
    say : callable
        Called with each line of progress.

    Attributes
    ----------
    dates : set of datetime.date
        The days on which the replies used so far were downloaded, for the attribution.
    """

    def __init__(self, cache: Path, refresh: bool, say: Callable[[str], None]) -> None:
        try:
            cache.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{cache}: cannot be the cache: {error.strerror}; choose another with --cache") from error
        self._cache, self._refresh, self.say = cache, refresh, say
        self.dates: set[date] = set()

    def request(
        self, url: str, query: Query, parse: Callable[[bytes], T], *, post: bool = False, pause_after_429: float = 0
    ) -> T:
        """Return ``parse(reply)`` for a query, from the cache or else from the service.

        A reply on which `parse` raises is never cached. It is requested again, unless the error is a PermanentFailure.
        SimulationError is raised when the attempts are used up. `post` sends the query as a form. `pause_after_429`
        is the least time to wait, in s, after the service has answered that there are too many requests.
        """
        file = self._file(url, query)
        if not self._refresh:
            with suppress(FileNotFoundError, PermanentFailure, *_MALFORMED):  # a damaged entry is downloaded anew
                value = parse(file.read_bytes())
                self.dates.add(date.fromtimestamp(file.stat().st_mtime))
                return value
        body, value = self._download(url, query, parse, post, pause_after_429)
        part = file.with_suffix(f".{uuid4().hex}.part")
        try:
            part.write_bytes(body)
            part.replace(file)
        finally:
            part.unlink(missing_ok=True)
        self.dates.add(date.today())
        return value

    def forget(self, url: str, query: Query) -> None:
        """Remove a query's reply from the cache."""
        self._file(url, query).unlink(missing_ok=True)

    def _file(self, url: str, query: Query) -> Path:
        return self._cache / hashlib.sha256(json.dumps([url, query], sort_keys=True).encode()).hexdigest()

    def _download(
        self, url: str, query: Query, parse: Callable[[bytes], T], post: bool, pause_after_429: float
    ) -> tuple[bytes, T]:
        headers = {"User-Agent": f"ddflood/{version('ddflood')} (urban flood simulator)"}
        method, params, data = ("POST", None, query) if post else ("GET", query, None)
        for pause in (*_PAUSES, None):
            requested = 0.0
            try:
                reply = requests.request(method, url, params=params, data=data, headers=headers, timeout=_TIMEOUTS)
                if reply.status_code == 200 and not reply.content.lstrip().startswith(b"<"):
                    return reply.content, parse(reply.content)
                # No service is asked for XML or HTML, so either is an error report, whatever the status.
                cause, requested = f"status {reply.status_code}: {_page_text(reply.content)}", _retry_after(reply)
                requested = max(requested, pause_after_429 if reply.status_code == 429 else 0)
                if not _is_transient(reply):
                    break
            except PermanentFailure as error:
                cause = str(error)
                break
            except requests.RequestException as error:
                cause = f"the connection failed: {_root_cause(error)}"
            except _MALFORMED as error:
                cause = f"the reply cannot be used: {error!r:.200}"
            if requested > _LONGEST_PAUSE:
                cause += f" (it asks for a pause of {requested:,.0f} s)"
            if pause is None or requested > _LONGEST_PAUSE:
                break
            self.say(f"{without_secrets(url)}: {cause}; trying again in {max(pause, requested):.0f} s")
            sleep(max(pause, requested))
        raise SimulationError(
            f"{without_secrets(url)}: {cause}\nRun the same command later: it continues from the cache. "
            "Or name another endpoint with --wfs, --wms or --overpass"
        )


def _is_transient(reply: requests.Response) -> bool:
    """Tell whether an error report may be followed by a good reply to the same request."""
    if reply.status_code == 400:
        return any(code in reply.content for code in _TRANSIENT_CODES)
    return reply.status_code in {200, *_TRANSIENT}


def _retry_after(reply: requests.Response) -> float:
    """Return the pause, in s, that a reply's Retry-After header asks for; or 0."""
    try:
        return Retry().parse_retry_after(reply.headers.get("Retry-After", "0"))
    except InvalidHeader:
        return 0.0


def _page_text(page: bytes) -> str:
    """Return the start of an error page's text, without its markup."""
    text = re.sub(r"<!\[CDATA\[|\]\]>|<[^>]*>", " ", page[:20_000].decode(errors="replace"))
    return "".join(filter(str.isprintable, " ".join(text.split())))[:400] or "no reason given"


def _root_cause(error: BaseException) -> BaseException:
    return _root_cause(cause) if (cause := error.__cause__ or error.__context__) else error
