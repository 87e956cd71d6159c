"""A swirl stretches a Gaussian, and then brings it back."""

from numpy import cos, exp, pi, sin

from ddflood import transport as tr


def swirl(x, y, t):
    return cos(2 * pi * t) * sin(pi * x) ** 2 * sin(2 * pi * y), -cos(2 * pi * t) * sin(pi * y) ** 2 * sin(2 * pi * x)


def gaussian(x, y):
    return exp(-100 * ((x - 0.35) ** 2 + (y - 0.5) ** 2))


problem = tr.Problem([(0, 1), (0, 1)], velocity=swirl, initial=gaussian, periodic=True, conservative=True)
for u in tr.evolve(problem, tr.DG(12, degree=4), end=1, step=0.25):
    print(f"t = {u.time:4}: mass {u.balance.stored:.15f}, {u.errors(gaussian).l2:.1e} from the start")
