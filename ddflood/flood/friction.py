"""Friction laws of the form q = −c h^α |∇u|^(γ−1) ∇u (Boutilier 2024, equation 1.11)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Friction:
    """`coefficient` is c: one number, or one for each triangle. Any α ≥ 1 and 0 < γ ≤ 1 will do."""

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
    def chezy(cls, C: ArrayLike) -> "Friction":
        """Chézy's law, with C in m^(1/2)/s."""
        return cls(C, 3 / 2)

    @classmethod
    def manning(cls, n: ArrayLike) -> "Friction":
        """Manning's law, with n in s/m^(1/3)."""
        with np.errstate(divide="ignore"):
            return cls(1 / np.asarray(n, dtype=float), 5 / 3)
