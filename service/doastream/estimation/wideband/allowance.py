"""The budget of one estimate, and whether anything was left out for lack of it."""

import math

from doastream.solvers.splitting import Budget


class Allowance(Budget):
    """Ask `permits` only when there is more to do, so that `truncated` means that something was skipped."""

    def __init__(self, seconds: float = math.inf, work: float = math.inf) -> None:
        super().__init__(seconds, work)
        self.truncated = False

    def permits(self) -> bool:
        self.truncated = self.truncated or self.spent
        return not self.truncated
