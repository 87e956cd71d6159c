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

_ROUNDS = 20  # the steps are taken in this many rounds, and progress is reported after each
_PROBES = 200  # the number of random points, new at each step, at which monotonicity is penalised
_RATE = 0.2  # the peak learning rate times the neurons of a layer; much more can switch off a whole layer


def fit(
    x: Vector,
    values: Vector,
    slopes: Vector,
    active: Mask,
    weights: tuple[Any, Any, float, float],
    base_gradients: Callable[[Any], Any],
    *,
    zero: float,
    neurons: int,
    steps: int,
    seed: int,
    advance: Callable[[float, str], None],
) -> Weights:
    """Train all networks together by Adam, and return their weights.

    Parameters
    ----------
    x, values, slopes : ndarray
        The inputs, and the outputs and gradients to be fitted, with the shapes that `network` has.
    active : ndarray of bool, shape (maps, k)
        Which of its k inputs and outputs each map really has.
    weights : tuple
        The weights in the loss of: each value's error, each gradient's error, a negative diagonal entry of the
        Jacobian, and a positive entry off its diagonal. The last two penalise a map that is not monotone.
    base_gradients : callable
        Gives, for some inputs, the gradients of the two-point fluxes to which the networks add.
    zero : float
        The scaled input that stands for data of zero.
    neurons : int
        The size of each hidden layer.
    steps : int
        The number of Adam steps, which is rounded up to a multiple of the rounds.
    seed : int
        The seed of the initial weights and of the random points.
    advance : callable
        Called after each round with the fraction done and the loss.

    Raises
    ------
    FloatingPointError
        If the loss becomes NaN or infinite.
    """
    (maps, k), (of_values, of_slopes, on_diagonal, off_diagonal) = active.shape, weights
    inputs, own = active[:, None, :, None], np.eye(k, dtype=bool)[:, None]

    def masked(w: Weights) -> Weights:
        """Remove the weights of inputs that a map does not have, and shift each output to be 0 for data of zero."""
        w = w._replace(first=w.first * inputs)
        return w._replace(last_bias=w.last_bias - network(w, np.full((1, 1, k), zero))[0])

    def loss(w: Weights, key: Any) -> Any:
        outputs, gradients = network(masked(w), x)
        misfit = of_values * (outputs - values) ** 2 + of_slopes * ((gradients - slopes) ** 2).sum(axis=-1)
        probes = jax.random.uniform(key, (maps, _PROBES, k), minval=-1)
        probed = network(masked(w), probes)[1] + base_gradients(probes)
        violation = jnp.where(own, on_diagonal * probed.clip(max=0) ** 2, off_diagonal * probed.clip(0) ** 2).sum(
            axis=-1
        )
        return ((misfit.mean(axis=-1) + violation.mean(axis=-1)) * active).sum() / active.sum()

    per_round = -(-steps // _ROUNDS)
    optimiser = optax.adam(
        optax.warmup_cosine_decay_schedule(0.0, _RATE / neurons, per_round, per_round * _ROUNDS, 1e-5),
        b2=0.99,
        eps=1e-12,
    )

    def step(carry: Any, key: Any) -> Any:
        w, optimiser_state = carry
        value, gradient = jax.value_and_grad(loss)(w, key)
        change, optimiser_state = optimiser.update(gradient, optimiser_state)
        return (optax.apply_updates(w, change), optimiser_state), value

    random, h = np.random.default_rng(seed), neurons
    shapes = [((k, h), k**-0.5), ((1, h), 0.5), ((h, h), 0.5 / h**0.5), ((1, h), 0.3), ((1, h), 0.1 / h), ((1,), 0.0)]
    w = Weights(*(jnp.asarray(random.normal(0, spread, (maps, k, *shape)), jnp.float32) for shape, spread in shapes))
    carry, run = (w, optimiser.init(w)), jax.jit(lambda carry, keys: jax.lax.scan(step, carry, keys))
    for done, keys in enumerate(jax.random.split(jax.random.key(seed), (_ROUNDS, per_round)), start=1):
        carry, losses = run(carry, keys)
        if not np.isfinite(last := float(losses[-1])):
            raise FloatingPointError("training has diverged; try another seed")
        advance(done / _ROUNDS, f"loss {last:.2e}")
    return Weights(*(np.asarray(array, dtype=float) for array in masked(carry[0])))
