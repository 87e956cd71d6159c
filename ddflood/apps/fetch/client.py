"""Requests that are retried, and a cache that holds only whole, valid replies."""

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
from .endpoints import shown

T = TypeVar("T")
Query = Mapping[str, Any]

_PAUSES = (1, 2, 5, 15, 30)  # s, before each new attempt
_LONGEST_PAUSE = 300  # s
_TIMEOUTS = (15, 240)  # s: to connect, and of silence, which must outlast an Overpass query
_PASSING = {408, 429, 500, 502, 503, 504}
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError)


class Refused(Exception):
    """A failure that asking again at once would not cure."""


class Client:
    """`dates` holds the days on which the replies that were used came from the services."""

    def __init__(self, cache: Path, refresh: bool, say: Callable[[str], None]) -> None:
        try:
            cache.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{cache}: cannot be the cache: {error.strerror}; choose another with --cache") from error
        self._cache, self._refresh, self.say = cache, refresh, say
        self.dates: set[date] = set()

    def ask(self, url: str, query: Query, parse: Callable[[bytes], T], *, post: bool = False) -> T:
        """The parsed reply. One that `parse` rejects is never cached, and is asked for again unless it is Refused."""
        file = self._file(url, query)
        if not self._refresh:
            with suppress(FileNotFoundError, Refused, *_MALFORMED):  # a damaged entry is downloaded anew
                value = parse(file.read_bytes())
                self.dates.add(date.fromtimestamp(file.stat().st_mtime))
                return value
        body, value = self._download(url, query, parse, post)
        part = file.with_suffix(f".{uuid4().hex}.part")
        try:
            part.write_bytes(body)
            part.replace(file)
        finally:
            part.unlink(missing_ok=True)
        self.dates.add(date.today())
        return value

    def forget(self, url: str, query: Query) -> None:
        self._file(url, query).unlink(missing_ok=True)

    def _file(self, url: str, query: Query) -> Path:
        return self._cache / hashlib.sha256(json.dumps([url, query], sort_keys=True).encode()).hexdigest()

    def _download(self, url: str, query: Query, parse: Callable[[bytes], T], post: bool) -> tuple[bytes, T]:
        headers = {"User-Agent": f"ddflood/{version('ddflood')} (urban flood simulator)"}
        method, params, data = ("POST", None, query) if post else ("GET", query, None)
        for pause in (*_PAUSES, None):
            wanted = 0.0
            try:
                reply = requests.request(method, url, params=params, data=data, headers=headers, timeout=_TIMEOUTS)
                if reply.status_code == 200 and not reply.content.lstrip().startswith(b"<"):
                    return reply.content, parse(reply.content)
                # No service is asked for XML or HTML, so either is an error report, whatever the status.
                cause, wanted = f"status {reply.status_code}: {_words(reply.content)}", _retry_after(reply)
                if reply.status_code not in {200, *_PASSING}:
                    break
            except Refused as error:
                cause = str(error)
                break
            except requests.RequestException as error:
                cause = f"the connection failed: {_first_cause(error)}"
            except _MALFORMED as error:
                cause = f"the reply cannot be used: {error!r:.200}"
            if wanted > _LONGEST_PAUSE:
                cause += f" (it asks for a pause of {wanted:,.0f} s)"
            if pause is None or wanted > _LONGEST_PAUSE:
                break
            self.say(f"{shown(url)}: {cause}; trying again in {max(pause, wanted):.0f} s")
            sleep(max(pause, wanted))
        raise SimulationError(
            f"{shown(url)}: {cause}\nRun the same command later: it continues from the cache. "
            "Or name another endpoint with --wfs, --wms or --overpass"
        )


def _retry_after(reply: requests.Response) -> float:
    try:
        return Retry().parse_retry_after(reply.headers.get("Retry-After", "0"))
    except InvalidHeader:
        return 0.0


def _words(page: bytes) -> str:
    """The start of an error page's text."""
    text = re.sub(r"<!\[CDATA\[|\]\]>|<[^>]*>", " ", page[:20_000].decode(errors="replace"))
    return "".join(filter(str.isprintable, " ".join(text.split())))[:400] or "no reason given"


def _first_cause(error: BaseException) -> BaseException:
    return _first_cause(cause) if (cause := error.__cause__ or error.__context__) else error
