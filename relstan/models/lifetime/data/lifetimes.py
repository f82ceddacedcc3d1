"""What is known of each unit's life: bounds on it, a count and an age at entry."""

from dataclasses import dataclass, replace

import numpy as np

from relstan.basics.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Lifetimes:
    """Each row's life lies between `lower` and `upper`, and was observed from `entry`.

    A row with a finite `cutoff` is in the data only because it failed by that age.
    """

    lower: Floats
    upper: Floats
    count: Floats
    entry: Floats
    cutoff: Floats | None = None

    def __len__(self) -> int:
        return len(self.lower)

    def arrays(self) -> list[Floats]:
        """Return the arrays, in the constructor's order."""
        return list(self.named().values())

    def named(self) -> dict[str, Floats]:
        """Return the arrays by name."""
        return {name: array for name, array in vars(self).items() if array is not None}

    def take(self, rows: Ints | Mask) -> "Lifetimes":
        """Return some of the rows."""
        return Lifetimes(*(array[rows] for array in self.arrays()))

    @property
    def exact(self) -> Mask:
        """Rows that failed at a known time."""
        return (self.lower == self.upper) & ~self.dead

    @property
    def dead(self) -> Mask:
        """Rows that never worked."""
        return self.upper == 0

    @property
    def truncated(self) -> Mask:
        """Rows that would not be in the data had they lived longer."""
        return np.zeros(len(self), bool) if self.cutoff is None else np.isfinite(self.cutoff)

    @property
    def survived(self) -> Mask:
        """Rows that had not failed when last seen."""
        return np.isinf(self.upper)

    @property
    def left(self) -> Mask:
        """Rows that failed at some time before they were first seen."""
        return (self.lower == 0) & ~self.dead

    @property
    def interval(self) -> Mask:
        """Rows that failed between two known times."""
        return (self.lower > 0) & (self.lower < self.upper) & ~self.survived

    @property
    def n_failed(self) -> float:
        """Units known to have failed, at a known time or not."""
        return float(self.count[~self.survived].sum())

    def typical_log_time(self) -> Floats:
        """Return one log time for each row: its known bound, or the middle of its two."""
        lower = np.where(self.left, self.upper / 2, self.lower)
        return (np.log(lower) + np.log(np.where(self.survived, lower, self.upper))) / 2

    def shifted(self, by: Floats | float) -> "Lifetimes":
        """Return the rows with so much added to every age. An open bound stays open."""
        ages = {name: age for name, age in self.named().items() if name != "count"}
        return replace(self, **{n: np.where(age > 0, age + by, 0) for n, age in ages.items()})

    def timed(self) -> "Lifetimes":
        """Return the rows with each dead one as an early survivor, which says little of life."""
        if not (dead := self.dead).any():
            return self
        early = np.where(self.left, self.upper, self.lower)[~dead].min()
        return replace(
            self, lower=np.where(dead, early, self.lower), upper=np.where(dead, np.inf, self.upper)
        )

    def tally(self) -> dict[str, int]:
        """Count the units of each kind."""
        kinds = {
            "failed": self.exact,
            "right_censored": self.survived,
            "left_censored": self.left,
            "interval_censored": self.interval,
            "entered_late": self.entry > 0,
        }
        rarer = {"dead_on_arrival": self.dead, "truncated": self.truncated}
        kinds |= {kind: rows for kind, rows in rarer.items() if rows.any()}
        counts = {kind: int(self.count[rows].sum()) for kind, rows in kinds.items()}
        return {"units": int(self.count.sum()), **counts}
