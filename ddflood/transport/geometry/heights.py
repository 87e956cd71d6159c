"""The heights of buildings, from their attributes."""

import re
from typing import Any

import numpy as np

from meshing import Features
from preconditioners.compiled import Vector

from ...core.units import quantity

__all__ = ["heights_of"]

_USUAL = "height", "hauteur", "render_height"
_STOREY = 3.0  # m


def heights_of(features: Features, attribute: str | None) -> Vector:
    """In metres, from numbers or from text such as "12 m". NaN where a building has none.

    With no `attribute`, one of the usual names is taken, and OpenStreetMap's count of storeys fills its gaps.
    """
    columns = _columns(features)
    if attribute and attribute.casefold() not in columns:
        raise ValueError(f'the buildings have no attribute "{attribute}", but {_listed(features)}')
    if attribute:
        return _numbers(columns[attribute.casefold()])
    found = [_numbers(columns[name]) for name in _USUAL if name in columns][:1]
    found += [_STOREY * _numbers(columns["building:levels"])] if "building:levels" in columns else []
    if not found:
        raise ValueError(f"is missing; give metres, or one of the attributes: {_listed(features)}")
    return np.where(np.isnan(found[0]), found[-1], found[0])


def _listed(features: Features) -> str:
    return ", ".join(features.attributes) or "none"


def _columns(features: Features) -> dict[str, Any]:
    """GDAL packs most of OpenStreetMap's tags into one column, as "key"=>"value" pairs."""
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
