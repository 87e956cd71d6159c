"""The first rank gives orders, and all ranks carry them out: take a piece, take a step, or stop.

So an error that only the first rank meets, in the input or on the disk, reaches the others as their next order.
"""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from meshing import Mesh
from preconditioners.compiled import Indices
from preconditioners.petsc import MPICommunicator

from ...core.errors import InputError, SimulationError
from ...flood.model import DiffusiveWave
from ...flood.partition import Cutter, PieceModel, state_at
from ...flood.state import State
from ...flood.timeloop import RENEWAL, evolve
from ..memory import peak_megabytes
from .study import solvers

Outcome = TypeVar("Outcome")

_UNEVEN = 1.1  # the busiest rank's expected work over what a new deal would give it, at which that is made


class Crew:
    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._idle = comm, True
        self._tally: dict[str, float] = dict.fromkeys(("deals", "seconds"), 0)
        self.communicator: MPICommunicator | None = None
        self.report: dict[str, Any] = {}

    def run(self, job: Callable[[], Outcome]) -> Outcome:
        """The first rank does the job. Every rank returns its result, or raises its error."""
        if self._comm.rank:
            while (order := self._order())[0] != "stop":
                try:
                    getattr(self, order[0])(*order[1:])
                except SimulationError:  # every rank has met it, so the next order is to stop
                    continue
            if isinstance(order[1], BaseException):
                raise order[1]
            return order[1]
        try:
            outcome = job()
        except BaseException as error:
            known = isinstance(error, InputError | SimulationError | KeyboardInterrupt)
            self._order("stop", error if known else SimulationError(repr(error)))
            raise
        self._order("stop", outcome)
        return outcome

    def check(self, method: str, mesh: Mesh) -> None:
        if method == "trefftz-galerkin":
            raise InputError("solver.method: the coarse model runs on one process; run it without mpiexec")
        if (count := len(np.unique(mesh.subdomain))) < self._comm.size:
            raise InputError(
                f"mesh.subdomains: {count} hold open ground, too few for {self._comm.size} ranks; give more"
            )

    def evolve(
        self, model: DiffusiveWave, mesh: Mesh, state: State, end: float, method: str, coarse: str, **steps: Any
    ) -> Iterator[State]:
        """As `evolve` does, on the first rank."""
        subdomains = model.decompose(mesh.subdomain, solvers.overlap_of(method))
        cutter = Cutter(model, subdomains, None if method == "raspen1" else solvers.COARSE[coarse])
        ranks = np.empty(0, np.intp)
        while state.time < end:
            if not len(ranks) or state.steps % RENEWAL == 0:
                work, better = cutter.work(state), cutter.ranks(state, self._comm.size)
                if not len(ranks) or np.bincount(ranks, work).max() > _UNEVEN * np.bincount(better, work).max():
                    self._order("_take", end, method, steps)
                    ranks, owned = better, self._take(end, method, steps, cutter.pieces(better), state)
            self._order("_step")
            state = _joined(model, state, self._step(), owned)
            yield state
        self._order("_count")
        self._count()

    def _order(self, *order: Any) -> tuple[Any, ...]:
        """While the first rank meshes or writes maps, the others sleep: MPI itself would spin."""
        if self._idle:
            request = self._comm.Ibarrier()
            while not request.Test():
                time.sleep(0.005)
        order = self._comm.bcast(order)
        self._idle = order[0] in ("_count", "stop")
        return order

    def _take(self, end: float, method: str, steps: Any, pieces: Any = (), state: Any = None) -> list[Indices]:
        """Returns, on the first rank, the nodes that each rank owns."""
        with self._or_abort():
            owned = []
            for rank, (nodes, piece) in enumerate(pieces):
                owned.append(nodes[piece.own])
                if rank:
                    self._comm.send((piece, state_at(state, nodes)), rank)
                else:
                    given = piece, state_at(state, nodes)
            piece, state = self._comm.recv(source=0) if self._comm.rank else given
            self._retire()
            self._own, self.communicator = piece.own, MPICommunicator(self._comm, piece.share.owned, piece.share.ghosts)
            solver = solvers.schwarz(method, piece.share.decomposition(self.communicator), piece.coarse)
            self._states = evolve(PieceModel(piece, self.communicator), state, end, solver=solver, **steps)
            self._tally |= {"deals": self._tally["deals"] + 1, "nodes": piece.own.sum(), "ghosts": (~piece.own).sum()}
            return owned

    def _step(self) -> Any:
        """Returns, on the first rank, its own state, and the fields of every rank's."""
        with self._or_abort():
            start, state = time.perf_counter(), next(self._states)
            self._tally["seconds"] += time.perf_counter() - start
            own = state_at(replace(state, _pace=None), self._own)
            return state, self._comm.gather((own._depth, own._surface, own._infiltrated))

    def _retire(self) -> None:
        if self.communicator:
            for name, count in self.communicator.tally.items():
                self._tally[name] = count + self._tally.get(name, 0) * (name != "coarse_unknowns")
            self.communicator = None
            del self._states
            PETSc.garbage_cleanup(self._comm)

    def _count(self) -> None:
        self._retire()
        if tallies := self._comm.gather(self._tally | {"megabytes": peak_megabytes()}):
            busy = np.array([tally["seconds"] - tally.get("waiting", 0) for tally in tallies])
            counts = "deals", "exchanges", "reductions", "coarse_unknowns", "coarse_factorisations", "coarse_solves"
            self.report = {"ranks": len(tallies), "imbalance": float(busy.max() / busy.mean()) if busy.all() else 1.0}
            self.report |= {name: int(tallies[0].get(name, 0)) for name in counts}
            self.report |= {name: [int(t.get(name, 0)) for t in tallies] for name in ("nodes", "ghosts", "megabytes")}

    @contextmanager
    def _or_abort(self) -> Iterator[None]:
        """The others may be waiting for this rank anywhere, so any other error can only end the job."""
        try:
            yield
        except SimulationError:
            raise
        except BaseException as error:
            interrupted = isinstance(error, KeyboardInterrupt)
            cause = "interrupted" if interrupted else traceback.format_exception_only(error)[-1].strip()
            print(f"error: rank {self._comm.rank}: {cause}. To go on, add --resume", file=sys.stderr, flush=True)
            time.sleep(0.1)  # for mpiexec to pass that on
            self._comm.Abort(130 if interrupted else 1)


def _joined(model: DiffusiveWave, before: State, stepped: Any, owned: list[Indices]) -> State:
    """The whole state after a step."""
    state, parts = stepped
    fields = [np.empty_like(each) for each in (before._depth, before._surface, before._infiltrated)]
    for nodes, part in zip(owned, parts, strict=True):
        for field, values in zip(fields, part, strict=True):
            if len(field):
                field[nodes] = values
    depth, surface, infiltrated = fields
    return replace(
        state,
        depth=model._public(depth),
        _depth=depth,
        _surface=surface,
        _infiltrated=infiltrated,
        _flows=model._network.flows(before._surface, surface, state.time, state._flows.boundaries),
        _pace=state._pace._replace(depth=before._depth, surface=before._surface),
    )
