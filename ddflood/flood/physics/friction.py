"""Friction laws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Friction:
    """The law q = −c h^α |∇u|^(γ−1) ∇u, for the discharge q through a unit width, the depth h and the level u.

    Parameters
    ----------
    coefficient : float or array
        c, in m^(2−α)/s: one number, or one for each triangle.
    alpha : float
        The power of the depth, 1 or more.
    gamma : float
        The power of the slope, over 0 and at most 1.

    References
    ----------
    Boutilier (2024), equation 1.11.

    Examples
    --------
    >>> float(Friction.manning(0.04).coefficient)
    25.0
    """

    coefficient: ArrayLike
    alpha: float
    gamma: float = 0.5

    def __post_init__(self) -> None:
        c = np.asarray(self.coefficient, dtype=float)
        if not (np.isfinite(c) & (c > 0)).all():
            raise ValueError("a friction coefficient must be positive and finite")
        if not (1 <= self.alpha < np.inf and 0 < self.gamma <= 1):
            raise ValueError(f"friction needs alpha ≥ 1 and 0 < gamma ≤ 1, not {self.alpha} and {self.gamma}")

    @classmethod
    def chezy(cls, C: ArrayLike) -> Friction:
        """Chézy's law, which has c = C, α = 3/2 and γ = 1/2.

        Parameters
        ----------
        C : float or array
            Chézy's coefficient in m^(1/2)/s: one number, or one for each triangle.
        """
        return cls(C, 3 / 2)

    @classmethod
    def manning(cls, n: ArrayLike) -> Friction:
        """Manning's law, which has c = 1/n, α = 5/3 and γ = 1/2.

        Parameters
        ----------
        n : float or array
            Manning's coefficient in s/m^(1/3): one number, or one for each triangle.
        """
        with np.errstate(divide="ignore"):
            return cls(1 / np.asarray(n, dtype=float), 5 / 3)
