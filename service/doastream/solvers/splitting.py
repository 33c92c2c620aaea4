"""What the matrix programs share: Douglas-Rachford iteration, its stopping rule and its budget.

Each program is a sum of terms with cheap proximal maps. Its splitting is a map w -> w + step(w) whose
fixed point holds the solution and its dual. Anderson acceleration extrapolates that map, and a duality
gap says when to stop, so "converged" is a proof and not a guess from slow progress.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from doastream import compiled
from doastream.solvers.status import SolverStatus

Matrix = NDArray[Any]
"""Complex, in single or double precision."""

CORE = compiled.load("splitting")
"""The matrix programs' inner loops in C, or None if they were not built."""

MAX_STEPS = 20_000
_MEMORY = 8
_SMALL = 4000
_RELAX = 1.7
# A second of the processor in docs/methods/performance.md, on which every count of operations was timed.
_OPERATIONS_IN_A_UNIT = 1e10


class Budget:
    """The time and the work that one estimate's programs may take between them.

    Work is counted from the sizes of the matrices, so it runs out at the same step on any machine.
    """

    def __init__(self, seconds: float = math.inf, work: float = math.inf) -> None:
        self.seconds, self.work = seconds, work
        self.worked = 0.0
        self.truncated = False
        """Whether `permits` has refused anything."""
        self._end = self._most = math.inf

    @contextmanager
    def running(self, share: float = 1.0) -> Iterator[None]:
        """Start the clock. Inside another `running`, allow only a share of what is left."""
        end, most, now = self._end, self._most, time.monotonic()
        self._end = now + share * min(self.seconds, end - now)
        self._most = self.worked + share * min(self.work, most - self.worked)
        try:
            yield
        finally:
            self._end, self._most = end, most

    def charge(self, operations: float) -> None:
        self.worked += operations / _OPERATIONS_IN_A_UNIT

    @property
    def spent(self) -> bool:
        return self.worked >= self._most or time.monotonic() >= self._end

    def permits(self) -> bool:
        """Ask only when there is more to do, so that `truncated` means that something was skipped."""
        self.truncated = self.truncated or self.spent
        return not self.truncated

    @property
    def limit(self) -> str:
        """In words, the one that is spent."""
        if self.worked >= self._most:
            return f"the work limit of {self.work:g}"
        return f"the time budget of {self.seconds:g} s"


class Splitting(Protocol):
    def step(self, w: Matrix) -> Matrix:
        """The move from w, as a new array. Notes the primal and dual points that w stands for."""

    def objective(self) -> float:
        """At the last step's primal point, which is feasible."""

    def proves(self, bound: float) -> bool:
        """Whether the last step's dual point shows that the optimum is at least `bound`."""


def iterate(
    name: str,
    program: Splitting,
    w: Matrix,
    tolerance: float,
    budget: Budget,
    steps: int = MAX_STEPS,
    extra_operations: float = 0.0,
) -> tuple[Matrix, SolverStatus]:
    """Step from w until the objective is provably within `tolerance` of the optimum, relatively.

    Returns the last point stepped from, so that a later call can carry on. `extra_operations` is what a
    step costs beyond the size of w.
    """
    accelerator = _CompiledAnderson(CORE, w) if CORE else _Anderson(w)
    # A check costs as much as a small step, and a tenth of a large one. The first steps overshoot, so
    # a few are taken however late it is.
    every, least = (5, 15) if w.size < _SMALL else (1, 3)
    # An eigendecomposition of each block, the passes over its entries, and the overhead of the calls.
    operations = w.nbytes / 8 * (w.shape[-1] + 250) + 2e5 + extra_operations
    count = 0
    while True:
        move = program.step(w)
        count += 1
        budget.charge(operations)
        late = count >= least and budget.spent
        if late or (count >= 3 and count % every == 0) or count == steps:
            objective = program.objective()
            if program.proves(objective * (1 - tolerance)):
                return w, SolverStatus(True, count, objective)
            if late:
                detail = (
                    f"{budget.limit} cut {name} short, so the angles may be rough; "
                    "raise it, narrow the sector or use a coarser grid"
                )
                return w, SolverStatus(False, count, objective, detail, truncated=True)
            if count == steps:
                return w, SolverStatus(False, count, objective, f"{name} did not reach its optimum")
        w = accelerator.advance(w, move)


class _Anderson:
    """Mixes the last few steps so that their moves cancel, and backs off where that does harm."""

    def __init__(self, like: Matrix) -> None:
        self._real = like.real.dtype
        self._moves = np.empty((_MEMORY, 2 * like.size), self._real)
        self._points = np.empty_like(self._moves)
        self._gram = np.empty((_MEMORY, _MEMORY))
        self._stored = 0
        self._last: tuple[Matrix, Matrix, float] | None = None

    def advance(self, w: Matrix, move: Matrix) -> Matrix:
        f = move.reshape(-1).view(self._real)
        size = float(f @ f)
        last = self._last
        if last is not None and self._stored and not size <= 2 * last[2]:
            self._stored, self._last = 0, None
            return last[1].view(w.dtype).reshape(w.shape)
        g = w.reshape(-1).view(self._real) + _RELAX * f
        self._last = f, g, size
        if last is not None:
            g = g - self._correction(f, g, size, last[0], last[1])
        return np.asarray(g.view(w.dtype).reshape(w.shape))

    def _correction(self, f: Matrix, g: Matrix, size: float, last_f: Matrix, last_g: Matrix) -> Matrix:
        slot = self._stored % _MEMORY
        self._stored += 1
        k = min(self._stored, _MEMORY)
        moves, gram = self._moves[:k], self._gram[:k, :k]
        np.subtract(f, last_f, out=moves[slot])
        np.subtract(g, last_g, out=self._points[slot])
        gram[slot] = gram[:, slot] = moves @ moves[slot]
        gram[slot, slot] += 1e-5 * (gram[slot, slot] + size)
        _, weights, failed = dposv(gram, moves @ f)
        if failed:
            self._stored = 0
            return np.zeros_like(g)
        return np.asarray(weights.astype(self._real) @ self._points[:k])


class _CompiledAnderson:
    def __init__(self, core: ModuleType, like: Matrix) -> None:
        self._advance = core.advance
        history = np.empty((2 + 2 * _MEMORY, like.size), like.dtype)
        self._state = 2 * like.size, like.itemsize // 2, np.zeros(_MEMORY**2 + 3), history

    def advance(self, w: Matrix, move: Matrix) -> Matrix:
        mixed: Matrix = self._advance(*self._state, w, move, np.empty_like(w))
        return mixed
