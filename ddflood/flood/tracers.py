"""Pollutants that the flood carries. They follow its states."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from preconditioners.compiled import Vector

from ..core.series import Series
from .advection import Advection
from .diffusion import Diffusion
from .model import DiffusiveWave
from .state import WET, Solutes, State

TERMS = "inflow", "spilt", "produced", "outflow", "losses", "decayed"  # the first three are gains
_DISSOLVING = 1e-4  # m of water, which picks up a spill


@dataclass(frozen=True, eq=False)
class Spill:
    masses: Vector  # kg at each of the network's nodes
    start: float
    duration: float
    mark: tuple[str, Any]  # its name and shapes, for a map

    def share(self, time: float) -> float:
        """How much has been spilt before a time."""
        return float(np.clip((time - self.start) / self.duration, 0, 1)) if self.duration else float(time > self.start)


@dataclass(frozen=True, eq=False)
class Tracer:
    name: str
    concentrations: Sequence[Series]  # kg/m³ in the water of each boundary, of each inflow, and of the rain
    spills: Sequence[Spill] = ()
    diffusivity: float = 0.0  # m²/s
    decay: float = 0.0  # 1/s
    parent: int | None = None
    yields: float = 1.0


class Tracers:
    """A step decays by half, advects, diffuses, and decays again. Each part keeps mass and makes no new extreme."""

    def __init__(self, model: DiffusiveWave, tracers: Sequence[Tracer]) -> None:
        self._model, self._tracers, self.names = model, tracers, [tracer.name for tracer in tracers]
        self._diffusion = Diffusion(model._network, model._couplings()) if any(t.diffusivity for t in tracers) else None
        self._advection, self._spilt = Advection(model._network), any(tracer.spills for tracer in tracers)
        self._decay, self._gain = np.array([tracer.decay for tracer in tracers]), np.zeros((len(tracers),) * 2)
        for k, tracer in enumerate(tracers):
            if tracer.parent is not None:
                self._gain[k, tracer.parent] = tracer.yields * self._decay[tracer.parent]

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Tracer]:
        return iter(self._tracers)

    def start(self, state: State, concentration: Vector) -> State:
        totals = np.zeros((len(self), len(TERMS)))
        return replace(state, _solutes=Solutes(concentration, np.zeros_like(concentration), totals))

    def along(self, state: State, states: Iterable[State]) -> Iterator[State]:
        """The states that follow one, each with its tracers."""
        for later in states:
            state = replace(later, _solutes=self._step(state, later)) if self else later
            yield state

    def stored(self, state: State) -> Vector:
        """In the water, in kg."""
        assert state._solutes
        return (state._solutes.concentration * (self._model._network.areas * state._depth)).sum(axis=1)

    def concentrations(self, state: State) -> list[Vector]:
        """On the mesh's nodes; 0 where the ground is not flooded."""
        rows = state._solutes.concentration if state._solutes else ()
        masses = (self._model._public(row * state._depth) for row in rows)
        return [np.where(state.depth > WET, mass / np.maximum(state.depth, WET), 0.0) for mass in masses]

    def _step(self, before: State, after: State) -> Solutes:
        assert before._solutes
        c, lying, totals = (each.copy() for each in before._solutes)
        sums, dt = dict(zip(TERMS, totals.T, strict=True)), after.time - before.time
        self._advection.follow(before, after)
        decay = self._decay_over(dt / 2)
        c, lying = self._decayed(decay, c, lying, before, sums)
        for k, tracer in enumerate(self._tracers):
            for spill in tracer.spills:
                if share := spill.share(after.time) - spill.share(before.time):
                    lying[k] += share * spill.masses
                    sums["spilt"][k] += share * spill.masses.sum()
            dissolved = lying[k] * (after._depth > _DISSOLVING) if self._spilt else 0.0
            lying[k] -= dissolved
            given = np.array([series.mean(before.time, after.time) for series in tracer.concentrations])
            for term, mass in self._advection.carry(c[k], given, dissolved).items():
                sums[term][k] += mass
            if tracer.diffusivity and self._diffusion:
                self._diffusion(c[k], after._depth, tracer.diffusivity * dt)
        return Solutes(*self._decayed(decay, c, lying, after, sums), totals)

    def _decay_over(self, dt: float) -> list[Vector]:
        """exp(K Δt) for dc/dt = K c, and its integral, which gives what is lost and gained (Van Loan 1978)."""
        if not self._decay.any():
            return []
        K, n = self._gain - np.diag(self._decay), len(self)
        return np.hsplit(_exponential(dt * np.block([[K, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n], 2)

    def _decayed(
        self, decay: list[Vector], c: Vector, lying: Vector, state: State, sums: dict[str, Vector]
    ) -> tuple[Vector, Vector]:
        if not decay:
            return c, lying
        E, integral = decay
        exposure = integral @ (np.einsum("kn,n,n", c, self._model._network.areas, state._depth) + lying.sum(axis=1))
        sums["produced"] += self._gain @ exposure
        sums["decayed"] += self._decay * exposure
        return np.einsum("ij,jn->in", E, c), np.einsum("ij,jn->in", E, lying) if self._spilt else lying


def _exponential(A: Vector) -> Vector:
    """By Taylor's series, scaled and squared. SciPy's wakes the threads of BLAS, which then halve the flood's speed."""
    halvings, identity = int(np.log2(1 + 16 * np.abs(A.diagonal()).max())), np.eye(len(A))
    E = identity
    for k in range(len(A) + 12, 0, -1):
        E = identity + A @ E / (k * 2.0**halvings)
    return np.linalg.matrix_power(E, 2**halvings)
