"""The default addresses of the web services."""

from urllib.parse import urlsplit

from ...core.errors import InputError

WFS = "https://data.geopf.fr/wfs/ows"
WMS = "https://data.geopf.fr/wms-r"
OVERPASS = "https://overpass-api.de/api/interpreter"


def check_url(option: str, url: str) -> str:
    """Return the value of an option if it is an http or https address, and raise InputError if not."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in {"http", "https"} and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise InputError(f"{option} {url}: is not a web address; give one that starts with http:// or https://")
    return url


def without_secrets(url: str) -> str:
    """Return an address for messages and credits: with no user or password, and no query, which may hold a key."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
