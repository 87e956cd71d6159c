"""Where the services are."""

from urllib.parse import urlsplit

from ...core.errors import InputError

WFS = "https://data.geopf.fr/wfs/ows"
WMS = "https://data.geopf.fr/wms-r"
OVERPASS = "https://overpass-api.de/api/interpreter"


def checked(option: str, url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in {"http", "https"} and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise InputError(f"{option} {url}: is not a web address; give one that starts with http:// or https://")
    return url


def shown(url: str) -> str:
    """Without a password, or a query, which may hold a key."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
