"""Learned Dirichlet-to-Neumann maps, evaluated and stored by NumPy alone (Boutilier 2024, section 4.2.5)."""

from __future__ import annotations

import warnings
import zipfile
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from preconditioners.compiled import Vector

FORMAT_VERSION = 1
_STRAY = 0.05  # of the range


class Weights(NamedTuple):
    """One network for each map and each of its k outputs, with two hidden layers of h neurons."""

    first: Any  # (maps, k, k, h)
    first_bias: Any  # (maps, k, 1, h)
    second: Any  # (maps, k, h, h)
    second_bias: Any  # (maps, k, 1, h)
    last: Any  # (maps, k, 1, h)
    last_bias: Any  # (maps, k, 1)


def network(w: Weights, x: Any) -> tuple[Any, Any]:
    """For (maps, samples, k) inputs in [−1, 1]: the (maps, k, samples) outputs, and their gradients.

    The activation is max(z, 0)². It takes NumPy's arrays and JAX's alike.
    """
    z = (x[:, None] @ w.first + w.first_bias).clip(0)
    y = (z**2 @ w.second + w.second_bias).clip(0)
    gradients = ((2 * y * w.last) @ w.second.mT * 2 * z) @ w.first.mT
    return (y**2 * w.last).sum(axis=-1) + w.last_bias, gradients


def two_point(c: Any, g: Any, law: tuple[float, ...]) -> tuple[Any, Any]:
    """c_ll g_l + Σ c_lk |w_l − w_k|^(p−2) (w_l − w_k) with w = g^m, and its gradients; laid out as for `network`.

    It is monotone, and degenerates as the law does. A network alone misses that by more than the small fluxes.
    """
    (_, m, p), own, g = law, np.eye(c.shape[-1])[:, None], g[:, None]
    w, rate, c = g * abs(g) ** (m - 1), m * abs(g) ** (m - 1), c[:, :, None]
    drop = w.swapaxes(1, 3) - w
    conductance = c * (1 - own) * abs(drop) ** (p - 2)
    outwards = conductance.sum(axis=-1, keepdims=True)
    return (conductance * drop + c * own * g).sum(axis=-1), (p - 1) * rate * (own * outwards - conductance) + c * own


@dataclass(frozen=True, eq=False)
class LearnedMaps:
    """Trained for data between `low` and `high`. `Substructured.learn` makes them."""

    low: float
    high: float
    _signatures: list[str]  # of the subdomains that each map is for
    _couplings: Vector  # (maps, k, k) of the two-point fluxes, to which the networks add
    _weights: Weights
    _scales: Vector  # (maps, k) of the networks' outputs; 0 for those that a map does not have

    def __len__(self) -> int:
        return len(self._signatures)

    def __repr__(self) -> str:
        return f"<{len(self)} LearnedMaps for data from {self.low:g} to {self.high:g}>"

    def save(self, path: str | PathLike[str]) -> None:
        """As a zip of NumPy arrays, with no pickle."""
        about = {"format_version": FORMAT_VERSION, "range": [self.low, self.high], "signatures": self._signatures}
        arrays: dict[str, Any] = {
            **about,
            "couplings": self._couplings,
            "scales": self._scales,
            **self._weights._asdict(),
        }
        with (draft := Path(f"{path}.part")).open("wb") as file:
            np.savez(file, **arrays)
        draft.replace(path)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> LearnedMaps:
        try:
            with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                if (version := int(arrays["format_version"])) <= FORMAT_VERSION:
                    (low, high), weights = arrays["range"].tolist(), Weights(*map(arrays.__getitem__, Weights._fields))
                    return cls(low, high, arrays["signatures"].tolist(), arrays["couplings"], weights, arrays["scales"])
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(f"{path}: is damaged, or holds no learned maps") from error
        raise ValueError(f"{path}: has format_version {version}, and this ddflood reads {FORMAT_VERSION}; upgrade it")

    def _covers(self, data: Vector) -> bool:
        """If not, it warns that the exact maps must serve."""
        slack = 1e-9 * (self.high - self.low)
        if not (within := bool(((data >= self.low - slack) & (data <= self.high + slack)).all())):
            warnings.warn(
                f"the data span {data.min():g} to {data.max():g}, but the maps were trained from {self.low:g} to "
                f"{self.high:g}, so the exact maps are used",
                stacklevel=3,
            )
        return within

    def _held(self, solution: Vector) -> Vector:
        """Within the range. It warns if the solution was further out than the networks' own error explains."""
        held = solution.clip(self.low, self.high)
        if np.abs(solution - held).max() > _STRAY * (self.high - self.low):
            warnings.warn(
                f"the learned solution spans {solution.min():g} to {solution.max():g}, and is cut to the maps' range, "
                f"{self.low:g} to {self.high:g}; train on a wider one, or use it only as a guess",
                stacklevel=3,
            )
        return held


class Surrogate:
    """The learned maps of some subdomains, called as the exact ones are.

    A network never sees data beyond its range. There, a map goes on with a fixed rising slope, so that Newton's
    method is led back; a root that stays outside stands for the nearest value in the range.
    """

    def __init__(self, maps: LearnedMaps, signatures: list[str], width: int, law: tuple[float, ...]) -> None:
        if unknown := set(signatures) - set(maps._signatures):
            raise ValueError(
                f"{len(unknown)} kinds of subdomain have no learned map: the mesh, the coefficient, a, m, p or the "
                "skeleton is not the one that was trained"
            )
        which = [maps._signatures.index(signature) for signature in signatures]
        self._low, self._high, self._scales = maps.low, maps.high, maps._scales[which, :width]
        self._couplings, self._law = maps._couplings[which, :width, :width], law
        weights = Weights(*(array[which, :width] for array in maps._weights))
        self._weights = weights._replace(first=weights.first[:, :, :width])

    def __call__(self, data: Vector) -> tuple[Vector, Vector]:
        half, held = (self._high - self._low) / 2, data.clip(self._low, self._high)
        values, gradients = network(self._weights, ((held - self._low) / half - 1)[:, None])
        fluxes, slopes = two_point(self._couplings, data[:, None], self._law)
        derivatives = gradients[:, :, 0] * (held == data)[:, None] + np.eye(data.shape[1]) * (held != data)[:, None]
        return (
            fluxes[:, :, 0] + self._scales * (values[:, :, 0] + (data - held) / half),
            slopes[:, :, 0] + self._scales[:, :, None] * derivatives / half,
        )
