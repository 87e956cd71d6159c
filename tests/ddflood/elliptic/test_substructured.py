import subprocess
import sys

import numpy as np
import pytest

import ddflood
from ddflood import LearnedMaps, RoughProblem, Substructured

LAWS = [{"m": 4}, {"p": 4, "a": 5}, {"m": 2, "p": 3}]


def periodic(*x):
    return 0.01 + (1 + np.prod([np.sin(6 * np.pi * each + 1) for each in x], axis=0)) / 2


def ramp(*x):
    return 0.2 + sum(x) / len(x)


def on_grid(dimension, coefficient=periodic, **law):
    return RoughProblem(RoughProblem.grid(dimension, 3, 40 if dimension == 1 else 6), coefficient, **law)


@pytest.mark.parametrize(
    ("law", "exact"),
    [({"m": 2, "a": 12}, lambda x: (x + 1) ** 2), ({"p": 4, "a": 24}, lambda x: (x + 1) ** 2)],
    ids=["porous", "p-Laplace"],
)
@pytest.mark.parametrize("dimension", [1, 2])
def test_second_order_towards_an_exact_solution(law, exact, dimension):
    """(x⁴)'' = 12 x², and ((2 x)³)' = 24 x²."""
    errors = []
    for cells in (4, 8):
        problem = RoughProblem(RoughProblem.grid(dimension, 2, cells), **law)
        errors.append(problem.distance(problem.solve(lambda x, *_: exact(x)), exact(problem.points[:, 0])))
    assert errors[1] < min(errors[0] / 3.5, 1e-3)


@pytest.mark.parametrize("law", LAWS, ids=str)
@pytest.mark.parametrize(("dimension", "coarse"), [(1, True), (2, True), (2, False)])
def test_the_derivative_matches_finite_differences(law, dimension, coarse):
    skeleton, random = Substructured(on_grid(dimension, **law), coarse=coarse), np.random.default_rng(0)
    g, v = random.uniform(0.3, 1, len(skeleton.points)), random.standard_normal(len(skeleton.points))
    differences = (skeleton.dtn(g + 1e-6 * v)[0] - skeleton.dtn(g - 1e-6 * v)[0]) / 2e-6
    assert np.vecdot(skeleton.dtn(g)[1], v[skeleton.local][:, None]) == pytest.approx(differences, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("law", LAWS, ids=str)
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_fine_skeleton_gives_the_finite_element_solution(law, dimension):
    skeleton = Substructured(problem := on_grid(dimension, **law), coarse=False)
    assert skeleton.reconstruct(skeleton.solve(ramp, rtol=1e-12)) == pytest.approx(problem.solve(ramp), abs=1e-8)


def test_among_buildings(town_mesh):
    problem, boundary = RoughProblem(town_mesh, 1e5, m=2), lambda x, y: 0.5 + y / 600
    fine, coarse, plain = Substructured(problem, coarse=False), Substructured(problem), problem.solve(boundary)
    assert fine.reconstruct(fine.solve(boundary, rtol=1e-12)) == pytest.approx(plain, abs=1e-8)
    assert problem.distance(coarse.reconstruct(coarse.solve(boundary)), plain) < 0.01
    assert len(set((coarse.local >= 0).sum(axis=1))) > 3
    assert len(coarse.points) < len(fine.points) / 2


def test_large_data_on_a_law_that_degenerates_twice():
    problem = RoughProblem(RoughProblem.grid(2, 3, 4), m=2, p=3)
    fine = Substructured(problem, coarse=False)
    assert (
        problem.distance(
            fine.reconstruct(fine.solve(lambda x, y: 1e3 * x * y)), problem.solve(lambda x, y: 1e3 * x * y)
        )
        < 1e-4
    )


def test_a_coarse_solution_that_breaks_the_maximum_principle_is_told():
    with pytest.warns(UserWarning, match="true one is within 0 to 1"):
        Substructured(RoughProblem(RoughProblem.grid(2, 3, 4), a=1000)).solve(1)
    with pytest.raises(TypeError, match="`learn` or"):
        Substructured(on_grid(1)).solve(1, "maps.npz")


@pytest.fixture(scope="module")
def trained(jax):
    skeleton = Substructured(problem := on_grid(2, m=4))
    return problem, skeleton, skeleton.learn(1.2, grid=3, steps=2000)


def test_one_learned_map_serves_a_periodic_problem(trained):
    problem, skeleton, maps = trained
    learned, exact = skeleton.solve(ramp, maps), skeleton.solve(ramp)
    assert (len(maps), problem.distance(*map(skeleton.reconstruct, (learned, exact))) < 0.03) == (1, True)
    again = skeleton.solve(ramp, guess=learned)
    assert (again.iterations < exact.iterations, again.values) == (True, pytest.approx(exact.values, abs=1e-6))
    v = np.random.default_rng(0).standard_normal(len(skeleton.points))
    g = 0.9 * exact.values
    differences = (skeleton.dtn(g + 1e-6 * v, maps)[0] - skeleton.dtn(g - 1e-6 * v, maps)[0]) / 2e-6
    assert np.vecdot(skeleton.dtn(g, maps)[1], v[skeleton.local][:, None]) == pytest.approx(differences, abs=1e-5)


def test_saved_maps_work_without_jax(trained, tmp_path):
    _, skeleton, maps = trained
    maps.save(path := tmp_path / "maps")
    program = f"""if True:
        import sys; sys.modules["jax"] = None
        import numpy as np, ddflood
        K = lambda x, y: 0.01 + (1 + np.sin(6 * np.pi * x + 1) * np.sin(6 * np.pi * y + 1)) / 2
        skeleton = ddflood.Substructured(ddflood.RoughProblem(ddflood.RoughProblem.grid(2, 3, 6), K, m=4))
        print(skeleton.solve(0.7, ddflood.LearnedMaps.load({str(path)!r})).values.sum())
        skeleton.learn(1)
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert (float(done.stdout), ".[learn]" in done.stderr) == (
        pytest.approx(skeleton.solve(0.7, maps).values.sum()),
        True,
    )
    with np.load(path) as arrays:
        np.savez(tmp_path / "later.npz", **(dict(arrays) | {"format_version": 2}))
    path.write_bytes(path.read_bytes()[:-50])
    for name, cause in (("maps", "damaged"), ("later.npz", "upgrade")):
        with pytest.raises(ValueError, match=cause):
            LearnedMaps.load(tmp_path / name)


def test_nothing_is_extrapolated(trained):
    _, skeleton, maps = trained
    with pytest.warns(UserWarning, match="the exact maps are used"):
        assert np.array_equal(skeleton.solve(1.5, maps).values, skeleton.solve(1.5).values)
    for other in (on_grid(2, m=3), on_grid(2, 1.0, m=4)):
        with pytest.raises(ValueError, match="no learned map"):
            Substructured(other).solve(1.0, maps)


@pytest.mark.learn
def test_a_map_for_each_subdomain_and_the_same_for_a_seed():
    skeleton = Substructured(problem := on_grid(1, lambda x: 0.1 + x * periodic(x), m=2))
    first, again = (skeleton.learn(1.2, samples=16, steps=1000, neurons=12, seed=4) for _ in range(2))
    learned = skeleton.solve(ramp, first)
    assert (len(first), learned.values.tolist()) == (3, skeleton.solve(ramp, again).values.tolist())
    assert problem.distance(skeleton.reconstruct(learned), problem.solve(ramp)) < 0.01


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: on_grid(3), "1 or 2 dimensions"),
        (lambda: on_grid(1, -1.0), "positive"),
        (lambda: on_grid(1, p=1.5), "p ≥ 2"),
        (lambda: on_grid(1).solve(np.nan), "NaN"),
        (lambda: ddflood.Substructured(on_grid(1)).dtn([1.0]), "each of its 4 points"),
    ],
)
def test_bad_input_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
