"""The test problems of the transport papers, and Patel's measure of an error. The tests use them too."""

import numpy as np
import shapely
from numpy import cos, exp, pi, sin
from scipy.interpolate import RegularGridInterpolator
from scipy.special import erfc, i0e, i1e, k0e, k1e
from shapely import affinity

from ddflood.transport import Buildings, Canopy, Flux, Problem, Release, Spheres, Value

SQUARE, CUBE = [(0, 1)] * 2, [(0, 1)] * 3


def bowl(*x):
    return sum((axis - 0.5) ** 2 for axis in x)


def _rough(scale, depth, waves):
    return lambda *x: [scale * (1 - depth * sin(waves * pi * axis)) for axis in x]


# Patel (2024), by her numbers. Her 3D test has 120 periods to a side, which no grid here resolves, so ours has 7.
PATEL = {
    "1": Problem(
        SQUARE,
        diffusivity=_rough(1, -1, 80),
        source=lambda x, y: sin(2 * pi * x) * sin(2 * pi * y),
        boundaries={"all": Value(0)},
    ),
    "2": Problem(
        SQUARE,
        diffusivity=lambda x, y: 1 - 0.6666 * (sin(46 * pi * x) + sin(46 * pi * y)) / 2,
        source=2,
        boundaries={
            "all": Flux(lambda x, y: cos(2 * pi * x) * cos(2 * pi * y)),
            "west": Value(bowl),
            "south": Value(bowl),
        },
    ),
    "3": Problem(
        SQUARE,
        velocity=lambda x, y: (2 * sin(30 * pi * x) * cos(30 * pi * y), -2 * cos(30 * pi * x) * sin(30 * pi * y)),
        diffusivity=_rough(0.001, 0.999, 60),
        initial=lambda x, y: sum(exp(-((x - i / 3) ** 2 + (y - 0.5) ** 2) / 2) for i in (1, 2)) / (4 * pi),
        periodic=True,
    ),
    "4": Problem(
        SQUARE,
        velocity=(10, 10),
        diffusivity=_rough(0.1, 0.9999, 60),
        initial=bowl,
        boundaries=dict.fromkeys(("west", "south"), Value(bowl)),
    ),
    "3D": Problem(
        CUBE,
        velocity=(10, 10, 10),
        diffusivity=_rough(0.1, 0.9999, 14),
        initial=bowl,
        boundaries=dict.fromkeys(("west", "south", "bottom"), Value(bowl)),
    ),
}


def patel_norms(u, cells):
    """The norms whose differences Patel calls errors: L², H¹ and L∞, at the Gauss points.

    They are those of the Q1 function that has u's values at the vertices of a grid with `cells` cells to a side.
    """
    lines, d = np.linspace(0, 1, cells + 1), u.problem.dimension
    function = RegularGridInterpolator([lines] * d, u(*np.meshgrid(*[lines] * d, indexing="ij")))
    gauss = (lines[:-1, None] + (1 + np.array([-1, 1]) / np.sqrt(3)) / (2 * cells)).ravel()
    x = np.stack(np.meshgrid(*[gauss] * d), axis=-1)
    values, slopes = function(x), [(function(x + step) - function(x - step)) / 2e-4 for step in 1e-4 * np.eye(d)]
    return np.array(
        [np.sqrt(np.mean(values**2)), np.sqrt(np.mean(values**2 + sum(s**2 for s in slopes))), np.abs(values).max()]
    )


def canopy(test):
    """Patel's Tests 5 to 12. Her text is inconsistent about the sides. As in her code, the lower ones are Dirichlet."""
    wind = {"friction_velocity": 0.35, "mixing": 1.0}
    sections = {
        5: [shapely.box(40, 0, 60, 30)],
        6: [shapely.Polygon([(40, 0), (60, 0), (50, 10)])],
        7: [shapely.Polygon([(40, 0), (60, 0), (60, 20)])],
        8: [
            shapely.Polygon([(10, 0), (30, 0), (20, 10)]),
            shapely.Polygon([(40, 0), (60, 0), (60, 10), (50, 20), (40, 10)]),
            shapely.Polygon([(70, 0), (90, 0), (80, 10)]),
        ],
    }
    if test <= 8:
        buildings, box, background, middle = Buildings(sections[test]), [(-50, 150), (0, 50)], 1.0, 25
        model = Canopy(buildings, 30 if test == 5 else 20, **wind)
    else:
        turned = affinity.rotate(shapely.box(-55, -47, 55, 47), 45)
        buildings = Buildings(shapely.box(-25, -50, 25, 50) if test <= 10 else turned, 30)
        box, background, middle = [(-300, 500), (-125, 125), (0, 120)], 0.1, 60
        model = Canopy(buildings, **wind | ({} if test <= 10 else {"mixing": 4.0, "inside": 3000, "attenuation": 0}))

    def outdoors(*x):
        return background * ~buildings.contains(*x)

    low = dict.fromkeys(("west", "south", "bottom")[: len(box)], Value(outdoors))
    return Problem(
        box,
        velocity=model.velocity,
        diffusivity=model.diffusivity,
        initial=outdoors,
        boundaries={"all": Flux(lambda *x: exp(-((x[-1] - middle) ** 2))), **low},
        releases=[Release([(-238, 0, 0.5)], rate=3 * 2 * 1)] if test in (10, 12) else [],
    )


def simon(case, k):
    """Simon and Behrens' Cases 1 to 4. For Case 3, k is the mean speed. They do not state the Gaussian's width."""

    def mu(waves, grows=True):
        return lambda x, t: (5 * (t + 1) if grows else 1) * (0.01 + 0.0099 * cos(2 * pi * waves * x))

    velocity, diffusivity = {
        1: (lambda x, t: 5 * cos(10 * pi * t), mu(k)),
        2: (lambda x: 10 + cos(2 * pi * k * x), mu(30)),
        3: (lambda x: k + 1.5 * cos(2 * pi * x) + 0.5 * cos(60 * pi * x), mu(25)),
        4: (lambda x, t: (2 * t + 0.5) * (3 + cos(2 * pi * x) + cos(60 * pi * x)), mu(k, grows=False)),
    }[case]

    def gaussian(x):
        return exp(-((x - 0.5) ** 2) / 0.02) / (0.1 * np.sqrt(2 * pi))

    return Problem((0, 1), velocity=velocity, diffusivity=diffusivity, initial=gaussian, periodic=True)


# Cai (2013).
ACROSS = {"west": Value(1), "east": Value(0)}
VOID = Problem((0, 1), diffusivity=1, obstacles=Spheres([[0.5]], 0.1), boundaries=ACROSS)
DISC = Problem([(-2, 2)] * 2, diffusivity=1, obstacles=Spheres([(0, 0)], 1), boundaries=ACROSS)
RAYLEIGH = 0.6716274  # the conductivity of a square array of holes that take π/16 of the area
PULSE = Problem(
    [(-1, 1)] * 2,
    velocity=lambda x, y: np.maximum(1 - x**2 - y**2, 0) * np.array([-y, x]),
    diffusivity=1e-4,
    reaction=2,
    source=lambda x, y: 1.0 * (np.hypot(x, y) <= 0.5),
    boundaries={"all": Value(0)},
)
DECAYS = 0.05, 0.03, 0.02
NITRATE = (
    Problem((0, 5), velocity=0.01, diffusivity=0.001, reaction=DECAYS[0], retardation=2, boundaries={"west": Value(1)})
    .product(reaction=DECAYS[1])
    .product(reaction=DECAYS[2])
)


def pulse(x, y):
    """The rotating pulse is radial, so the flow drops out, and leaves Bessel's equation."""
    r, R = np.hypot(x, y) * np.sqrt(2e4), 0.5 * np.sqrt(2e4)
    return (
        np.where(r <= R, 1 - R * k1e(R) * i0e(r) * exp(-abs(r - R)), R * i1e(R) * k0e(r + 1e-300) * exp(-abs(r - R)))
        / 2
    )


def chain(x, t):
    """Ammonium, nitrite and nitrate on the half line (Lunn and others 1996)."""
    (k1, k2, k3), a, nu = DECAYS, 0.01, 0.001
    mu = [a**2 / (4 * nu) + k for k in DECAYS]

    def P(A, square):
        root, front, spread = np.sqrt(square + 0j), x / np.sqrt(4 * A * t), np.sqrt(A * t)
        return sum(exp(x * (a / (2 * nu) + s * root)) * erfc(front + s * root * spread) for s in (-1, 1)).real / 2

    P1, P2, P3 = P(nu / 2, mu[0] / nu), P(nu, mu[1] / nu), P(nu, mu[2] / nu)
    Q2, Q3 = (
        exp((k - k1) * t) * (P(nu, lam) - P(nu / 2, lam))
        for k, lam in zip((k2, k3), (np.array(mu[1:]) - mu[0] / 2) / (nu / 2), strict=True)
    )
    mixed = ((k2 - k1) * P3 + (k1 - k3) * P2 + (k3 - k2) * P1) / ((k3 - k1) * (k2 - k1))
    return P1, k1 * (P1 - P2 + Q2) / (k2 - k1), k1 * k2 / (k3 - k2) * (mixed + Q2 / (k2 - k1) - Q3 / (k3 - k1))


# FElib's page on nodal DG. Its Gaussian is at a corner, where the swirl is still; here it is in the flow.
SWIRL = Problem(
    SQUARE,
    velocity=lambda x, y, t: (
        cos(2 * pi * t) * np.array([sin(pi * x) ** 2 * sin(2 * pi * y), -(sin(pi * y) ** 2) * sin(2 * pi * x)])
    ),
    initial=lambda x, y: exp(-100 * ((x - 0.35) ** 2 + (y - 0.5) ** 2)),
    periodic=True,
    conservative=True,
)


def wave(x, y, t=0.0):
    return 1 + sin(2 * pi * (x - t / np.sqrt(2))) * sin(2 * pi * (y - t / np.sqrt(2)))


WAVE = Problem(SQUARE, velocity=np.sqrt([0.5, 0.5]), initial=wave, periodic=True)


def body_fitted_flux(domain, max_area):
    """From west to east for a unit difference, by scikit-fem's quadratic triangles."""
    import skfem
    from skfem.models import laplace

    import meshing

    mesh = meshing.triangulate(domain, (1, 1), max_area)
    basis = skfem.Basis(
        skfem.MeshTri((mesh.points - mesh.points.min(axis=0)).T.copy(), mesh.triangles.T.copy()), skfem.ElementTriP2()
    )
    A, x = laplace.assemble(basis), basis.doflocs[0]
    A.setdiag(A.diagonal() * (1 + 1e-12))  # a part may reach neither side
    west, east = x < 1e-6, x > x.max() - 1e-6
    u = skfem.solve(*skfem.condense(A, x=1.0 * west, D=np.flatnonzero(west | east)))
    return u @ A @ u
