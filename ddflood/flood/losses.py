"""Water that leaves the surface: into the soil, and into drains."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from preconditioners.compiled import Vector, kernel


@dataclass(frozen=True, eq=False)
class Losses:
    """Each array is summed over the ground of a node. The soil takes its share first."""

    conductivity: Vector  # m³/s: K times the area
    suction: Vector  # m³: ψ Δθ times the area; 0 for a constant rate
    drains: Vector  # m³/s

    def soil(self, infiltrated: Vector, dt: float) -> Vector:
        """The most that can soak in, as a mean in m³/s, after the volumes `infiltrated` so far."""
        return _green_ampt(self.conductivity * dt, self.suction, infiltrated) / dt

    def sink(self, infiltrated: Vector, dt: float) -> Vector:
        """The most that can be lost in both ways."""
        return self.soil(infiltrated, dt) + self.drains

    def onto(self, shares: sp.csr_array) -> Losses:
        return Losses(self.conductivity @ shares, self.suction @ shares, self.drains @ shares)


@kernel
def _green_ampt(gravity: Vector, suction: Vector, before: Vector) -> Vector:
    """dF/dt = K (1 + S / F) (Green and Ampt 1911), integrated over a step: x − S ln(1 + x / (F + S)) = K Δt."""
    gain = gravity.copy()
    for i in range(len(gain)):
        G, S, F = gravity[i], suction[i], before[i]
        if G > 0 and S > 0:
            x = G + np.sqrt(2 * S * G)  # from above the root of a convex function, Newton's method cannot overshoot
            if F > 0:
                x = min(x, G * (1 + S / F))
            for _ in range(20):
                change = (x - S * np.log1p(x / (F + S)) - G) * (F + S + x) / (F + x)
                x -= change
                if change < 1e-6 * x:
                    break
            gain[i] = x
    return gain
