"""Reading the heights of buildings from the attributes of a GIS layer."""

import re
from typing import Any

import numpy as np

from meshing import Features
from preconditioners.compiled import Vector

from ...core.units import quantity

__all__ = ["heights_of"]

_USUAL = "height", "hauteur", "render_height"
_STOREY = 3.0  # the height of a storey, in m


def heights_of(features: Features, attribute: str | None) -> Vector:
    """Read the height of each building from numbers, or from text such as "12 m".

    Parameters
    ----------
    features : meshing.Features
        The buildings.
    attribute : str or None
        The attribute that holds the heights, in any case of letters. If None, it is the first that exists of
        "height", "hauteur" and "render_height", and OpenStreetMap's "building:levels" fills the gaps at 3 m a storey.

    Returns
    -------
    ndarray
        The heights in m, with NaN where a building has none.

    Raises
    ------
    ValueError
        If there is no such attribute.
    """
    columns = _columns(features)
    if attribute and attribute.casefold() not in columns:
        raise ValueError(f'the buildings have no attribute "{attribute}", but {_attribute_names(features)}')
    if attribute:
        return _numbers(columns[attribute.casefold()])
    found = [_numbers(columns[name]) for name in _USUAL if name in columns][:1]
    found += [_STOREY * _numbers(columns["building:levels"])] if "building:levels" in columns else []
    if not found:
        raise ValueError(f"is missing; give metres, or one of the attributes: {_attribute_names(features)}")
    return np.where(np.isnan(found[0]), found[-1], found[0])


def _attribute_names(features: Features) -> str:
    return ", ".join(features.attributes) or "none"


def _columns(features: Features) -> dict[str, Any]:
    """Return the attributes by lower-case name, with the height tags that GDAL packs into OSM's "other_tags"."""
    columns: dict[str, Any] = {name.casefold(): values for name, values in features.attributes.items()}
    tags = [dict(re.findall(r'"([^"]*)"=>"([^"]*)"', text or "")) for text in columns.get("other_tags", ())]
    keys = {key for each in tags for key in each if re.search("height|levels", key)}
    return {key: [each.get(key) for each in tags] for key in keys} | columns


def _numbers(values: Any) -> Vector:
    def metres(value: Any) -> float:
        try:
            return float(quantity(value.replace(",", ".") if isinstance(value, str) else value, "length"))
        except (TypeError, ValueError):
            return np.nan

    numbers = np.array([metres(value) for value in values])
    return np.where(numbers > 0, numbers, np.nan)
