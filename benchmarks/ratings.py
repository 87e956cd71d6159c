"""Published ratings of culverts and overtopped roads: HDS-5 (Normann, Houghtalen and Johnston 2001), in SI units.

The equations are the manual's. The constants, and the points of its Figure III-11, are as the US EPA's SWMM 5 tabulates
them. Nothing here comes from ddflood.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

G, FOOT = 9.81, 0.3048
SI = 1.811  # turns Q / (A √D) in SI units into the manual's feet and seconds


def road_overtopping(length, head, submergence):
    """The discharge in m³/s over a wide paved road (equation 8). `submergence` is the tailwater over the head."""
    free = 0.552 * np.interp(head / FOOT, [0.2, 0.7, 4.0], [2.95, 3.03, 3.05])
    factor = np.interp(submergence, [0.8, 0.85, 0.9, 0.93, 0.95], [1, 0.98, 0.92, 0.85, 0.8])
    return factor * free * length * head**1.5


class Barrel(NamedTuple):
    """A concrete pipe with a square edge in a headwall or, given a width, a concrete box with wingwalls at 90°."""

    height: float
    width: float | None = None

    def section(self, depth):
        """The area and the surface width of water of this depth."""
        if self.width:
            return self.width * depth, self.width
        radius = self.height / 2
        half_width = np.sqrt(depth * (self.height - depth))
        return radius**2 * np.arccos(1 - depth / radius) - (radius - depth) * half_width, 2 * half_width

    @property
    def area(self):
        return self.section(self.height)[0]

    def discharge(self, intensity):
        """The discharge in m³/s at which Q / (A √D), in the manual's units, has this value."""
        return intensity * self.area * np.sqrt(self.height) / SI

    def critical_depth(self, Q):
        def excess(depth):
            area, width = self.section(depth)
            return G * area**3 - Q**2 * width

        return brentq(excess, 1e-3 * self.height, self.height)

    def inlet_control(self, Q, slope):
        """The headwater in m above the inlet's invert (Appendix A), for an intensity up to 3.5 or from 4."""
        K, M, c, Y = (0.061, 0.75, 0.0400, 0.80) if self.width else (0.0098, 2.0, 0.0398, 0.67)
        intensity = Q / self.discharge(1)
        if intensity > 3.75:
            return self.height * (c * intensity**2 + Y - 0.5 * slope)
        depth = self.critical_depth(Q)
        energy = depth + (Q / self.section(depth)[0]) ** 2 / (2 * G)
        return energy + self.height * (K * intensity**M - 0.5 * slope)

    def outlet_control(self, Q, tailwater, length, manning):
        """The headwater in m above the outlet's invert (equations 5 and 10). It holds down to 3/4 of the height."""
        radius = self.area / (2 * (self.width + self.height) if self.width else np.pi * self.height)
        loss = (1 + 0.5 + 19.63 * manning**2 * length / radius**1.33) * (Q / self.area) ** 2 / (2 * G)
        outlet = tailwater if tailwater >= self.height else max(tailwater, (self.critical_depth(Q) + self.height) / 2)
        return outlet + loss
