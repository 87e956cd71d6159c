"""The base class of all methods, and checks that several of them make."""

from dataclasses import dataclass

from ..elements.grid import Cells
from ..model.problem import DecayChain, Problem
from ..schemes.scheme import Scheme, State
from ..schemes.stepper import Clock, TimeStepper


@dataclass(frozen=True)
class Method:
    """A way to discretise a `Problem`. It holds only options, so one method can solve many problems.

    To write a method, subclass this and override `scheme`. A method whose species share something, such as a
    mesh, overrides `stepper` instead.

    Parameters
    ----------
    cells : int or sequence of int
        The number of cells along every axis of the box, or along each.
    """

    cells: Cells

    def stepper(self, problems: DecayChain, clock: Clock, state: State | None = None) -> TimeStepper:
        """Set up a run. `solve` and `evolve` call this; call it yourself for error control or to resume.

        Parameters
        ----------
        problems : sequence of Problem
            The species, with each parent before its products.
        clock : Clock
            The times to step to. With no times, the problems are steady.
        state : mapping, optional
            What `TimeStepper.state_dict` returned in an earlier run of the same problems by the same method.

        Returns
        -------
        TimeStepper
            An iterator over lists of solutions, with one solution for each species.

        Raises
        ------
        ValueError
            If the method does not take these problems, or the state is of another run.
        """
        return TimeStepper(problems, [self.scheme(problem, clock) for problem in problems], clock, state)

    def scheme(self, problem: Problem, clock: Clock) -> Scheme:
        """Discretise one species.

        Parameters
        ----------
        problem : Problem
            The species.
        clock : Clock
            The times of the run, which tell whether it is steady and when it ends.

        Returns
        -------
        Scheme
            The object that takes its steps.
        """
        raise NotImplementedError(f"{type(self).__name__} has no scheme for one species alone; use its stepper")


def require_time(method: Method, clock: Clock) -> None:
    """Raise a `ValueError` if the `clock` is that of a steady problem, which the `method` cannot solve."""
    if not clock.times:
        raise ValueError(f"{type(method).__name__} only steps in time: give an end")


def reject_features(method: Method, problem: Problem, *names: str) -> None:
    """Raise a `ValueError` if the `problem` uses one of the named arguments, which the `method` does not support."""
    for name in names:
        if problem.domain.obstacles if name == "obstacles" else getattr(problem, name):
            what = name if name.endswith("s") else f"a {name} problem"
            raise ValueError(f"{type(method).__name__} does not take {what}; Q1 and FiniteCell do")
