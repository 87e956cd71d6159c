"""Fitting the networks to values, derivatives and monotonicity (Boutilier 2024, equations 4.33 to 4.37)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from preconditioners.compiled import Mask, Vector

from .learned import Weights, network

try:
    import jax
    import jax.numpy as jnp
    import optax
except ImportError as error:
    raise ImportError(f'{error}: training needs the extra learn, as in `pip install ".[learn]"`') from error

_ROUNDS = 20  # in which the steps are taken, with a word on the progress after each
_PROBES = 200  # random points at which monotonicity is asked for, new at each step
_RATE = 0.2  # of learning, times the neurons of a layer: at much more, all of a wide layer can die


def fit(
    x: Vector,
    values: Vector,
    slopes: Vector,
    active: Mask,
    weights: tuple[Any, Any, float, float],
    beneath: Callable[[Any], Any],
    *,
    zero: float,
    neurons: int,
    steps: int,
    seed: int,
    advance: Callable[[float, str], None],
) -> Weights:
    """`x`, `values` and `slopes` are laid out as `network` has them, and `active` is the (maps, k) that exist.
    `zero` is the x of data that are 0.

    `weights` are those of each value, of each gradient, of a negative diagonal, and of a positive entry off it.
    `beneath` gives the gradients of what the networks add to.
    """
    (maps, k), (of_values, of_slopes, on_diagonal, off_diagonal) = active.shape, weights
    inputs, own = active[:, None, :, None], np.eye(k, dtype=bool)[:, None]

    def masked(w: Weights) -> Weights:
        """With no weight on an input that does not exist, and no flux for data of zero."""
        w = w._replace(first=w.first * inputs)
        return w._replace(last_bias=w.last_bias - network(w, np.full((1, 1, k), zero))[0])

    def loss(w: Weights, key: Any) -> Any:
        ours, gradients = network(masked(w), x)
        misfit = of_values * (ours - values) ** 2 + of_slopes * ((gradients - slopes) ** 2).sum(axis=-1)
        probes = jax.random.uniform(key, (maps, _PROBES, k), minval=-1)
        probed = network(masked(w), probes)[1] + beneath(probes)
        wrong = jnp.where(own, on_diagonal * probed.clip(max=0) ** 2, off_diagonal * probed.clip(0) ** 2).sum(axis=-1)
        return ((misfit.mean(axis=-1) + wrong.mean(axis=-1)) * active).sum() / active.sum()

    each = -(-steps // _ROUNDS)
    optimiser = optax.adam(
        optax.warmup_cosine_decay_schedule(0.0, _RATE / neurons, each, each * _ROUNDS, 1e-5), b2=0.99, eps=1e-12
    )

    def step(carried: Any, key: Any) -> Any:
        w, memory = carried
        value, gradient = jax.value_and_grad(loss)(w, key)
        change, memory = optimiser.update(gradient, memory)
        return (optax.apply_updates(w, change), memory), value

    random, h = np.random.default_rng(seed), neurons
    shapes = [((k, h), k**-0.5), ((1, h), 0.5), ((h, h), 0.5 / h**0.5), ((1, h), 0.3), ((1, h), 0.1 / h), ((1,), 0.0)]
    w = Weights(*(jnp.asarray(random.normal(0, spread, (maps, k, *shape)), jnp.float32) for shape, spread in shapes))
    carried, run = (w, optimiser.init(w)), jax.jit(lambda carried, keys: jax.lax.scan(step, carried, keys))
    for done, keys in enumerate(jax.random.split(jax.random.key(seed), (_ROUNDS, each)), start=1):
        carried, losses = run(carried, keys)
        if not np.isfinite(last := float(losses[-1])):
            raise FloatingPointError("training has diverged; try another seed")
        advance(done / _ROUNDS, f"loss {last:.2e}")
    return Weights(*(np.asarray(array, dtype=float) for array in masked(carried[0])))
