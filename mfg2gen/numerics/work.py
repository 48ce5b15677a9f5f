"""A count of the work that an attempt has done. Unlike a clock, it gives the same result on every machine."""

import math

from mfg2gen.numerics.failures import OutOfBudget


class Work:
    """This is an account, in any unit. What a part spends also counts for the whole."""

    def __init__(self, limit: float = math.inf, whole: "Work | None" = None) -> None:
        self.done, self.limit, self._whole = 0.0, limit, whole

    def part(self, limit: float) -> "Work":
        """Open an account for one attempt, with a limit of its own."""
        return Work(limit, self)

    def spend(self, amount: float) -> None:
        """Count this work, and raise OutOfBudget if it is too much."""
        self.done += amount
        if self._whole is not None:
            self._whole.spend(amount)
        if self.done > self.limit:
            raise OutOfBudget("it did not converge within the work that was allowed")
