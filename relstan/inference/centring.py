"""Coordinates for a hierarchy, in which each effect is centred as far as its own data allow.

A target holds each effect as z = effect / SD. Given the rest, an effect whose data have an
information I and a best value m is nearly normal, with

    z = shrink × (shrink × SD × I × m + score),    shrink = 1 / sqrt(1 + SD² × I)

for a standard normal score. With no information the score is z, and with much it is the effect's
own error. log I and m are taken as linear in the other coordinates. Any such line gives a
bijection, so a poor one costs only time. This mirrors steps/coordinates.stan.

In nested groupings the data speak only of the innermost batches' total effects. Each batch passes
shrink² of its I and I × m up to its parent, and is then centred given its ancestors' effects.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relstan.basics.arrays import Floats, Ints
from relstan.engines.interface import Density
from relstan.inference.transport.map import NO_TRANSPORT, TransportMap

NO_CENTRING: dict[str, Any] = {
    "is_centred": 0,
    "batch_information": [],
    "batch_centre": [],
    "leading_map": [],
    "n_nestings": 0,
    "batch_parent": [],
    "by_parent": [],
    "children_before": [],
}
_STEP = 1e-4  # in an effect's SD
_LEAST_INFORMATION = 1e-6  # against the prior's


@dataclass(frozen=True)
class Hierarchy:
    """A density whose last coordinates are effects, each in units of one of the spreads.

    `log_sds` maps rows of the leading coordinates to the log of each effect's SD. No row of the
    data involves two effects of one `grouping`. If the groupings are nested, `parent` has the
    number of the effect that holds each, or −1.
    """

    density: Density
    log_sds: Callable[[Floats], Floats]
    grouping: Ints
    parent: Ints | None = None

    @property
    def n_nestings(self) -> int:
        """How many groupings lie within another."""
        return 0 if self.parent is None else len(np.unique(self.grouping)) - 1

    def inherited(self, effects: Floats) -> Floats:
        """Return the sum of each one's ancestors' effects, along the last axis."""
        total, parent = np.zeros_like(effects), np.asarray(self.parent)
        for _ in range(self.n_nestings):
            total = np.where(parent < 0, 0, (total + effects)[..., parent])
        return total

    def gathered(self, values: Floats) -> Floats:
        """Return the sum over each one's children, for rows of values."""
        sums = np.zeros((len(self.grouping) + 1, len(values)))
        np.add.at(sums, np.asarray(self.parent), values.T)
        return sums[:-1].T

    @np.errstate(all="ignore")
    def conditional(self, leading: Floats, z: Floats, moved: np.ndarray) -> tuple[Floats, Floats]:
        """Return the effects' modes, and the data's information on them in units of z.

        Only the effects that are `moved` leave the values given.
        """
        z, precision = z.copy(), np.ones(len(z))
        groups = [self.grouping == number for number in np.unique(self.grouping[moved])]
        for _ in range(30):
            farthest = 0.0
            for group in groups:
                slope, ahead = (
                    self._slopes(leading, z + step * group)[group] for step in (0, _STEP)
                )
                precision[group] = np.fmax((slope - ahead) / _STEP, 1 + _LEAST_INFORMATION)
                step = np.clip(np.nan_to_num(slope / precision[group]), -1, 1)
                z[group] += step
                farthest = max(farthest, np.abs(step * np.sqrt(precision[group])).max())
            if farthest < 0.01:
                break
        return z, precision - 1

    def _slopes(self, leading: Floats, z: Floats) -> Floats:
        return self.density(np.concatenate([leading, z]))[1][len(leading) :]


@dataclass(frozen=True)
class Centring:
    """The map from scores to a hierarchy's coordinates.

    Each matrix multiplies a vector with a 1 appended. The leading coordinates come from the
    `transport`, or else from `leading_map`, and give the effects' log `information` and `centre`.
    """

    hierarchy: Hierarchy
    information: Floats
    centre: Floats
    leading_map: Floats
    transport: TransportMap | None = None

    def _normals(self, leading: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each z's mean, its SD, its slope on its ancestors' effects, and its unit."""
        padded, spread = _with_one(leading), np.exp(self.hierarchy.log_sds(leading))
        information = direct = np.exp(padded @ self.information.T)
        pull = direct_pull = direct * (padded @ self.centre.T)
        for _ in range(self.hierarchy.n_nestings):
            damping = 1 + spread**2 * information
            information = direct + self.hierarchy.gathered(information / damping)
            pull = direct_pull + self.hierarchy.gathered(pull / damping)
        variance = 1 / (1 + spread**2 * information)
        return variance * spread * pull, np.sqrt(variance), -variance * spread * information, spread

    @np.errstate(all="ignore")
    def forward(self, scores: Floats) -> tuple[Floats, Floats]:
        """Return the points and the log Jacobian, less that of the linear map."""
        n = len(self.leading_map)
        leading, log_jacobian = (
            (_with_one(scores[:, :n]) @ self.leading_map.T, np.zeros(len(scores)))
            if self.transport is None
            else self.transport.forward(scores[:, :n])
        )
        mean, sd, slope, spread = self._normals(leading)
        z = alone = mean + sd * scores[:, n:]
        for _ in range(self.hierarchy.n_nestings):
            z = alone + slope * self.hierarchy.inherited(spread * z)
        return np.hstack([leading, z]), log_jacobian + np.log(sd).sum(axis=1)

    def inverse(self, points: Floats) -> Floats:
        """Return the scores."""
        n = len(self.leading_map)
        mean, sd, slope, spread = self._normals(points[:, :n])
        mean += slope * self.hierarchy.inherited(spread * points[:, n:])
        if self.transport is None:
            root, middle = self.leading_map[:, :n], self.leading_map[:, n]
            leading = np.linalg.solve(root, (points[:, :n] - middle).T).T
        else:
            leading = self.transport.inverse(points[:, :n])
        return np.hstack([leading, (points[:, n:] - mean) / sd])

    def around(self, middle: Floats, root: Floats) -> "Centring":
        """Return it with leading scores that are standard for a mean and a covariance's root."""
        return replace(self, leading_map=np.column_stack([root, middle]))

    def stan_data(self) -> dict[str, Any]:
        """Return what the program needs of it."""
        data = NO_CENTRING | (
            NO_TRANSPORT if self.transport is None else self.transport.stan_data()
        )
        if (parent := self.hierarchy.parent) is not None:
            data |= {
                "n_nestings": self.hierarchy.n_nestings,
                "batch_parent": parent + 2,
                "by_parent": np.argsort(parent, kind="stable") + 1,
                "children_before": np.searchsorted(np.sort(parent), np.arange(len(parent) + 1)) + 1,
            }
        return data | {
            "is_centred": 1,
            "batch_information": self.information,
            "batch_centre": self.centre,
            "leading_map": self.leading_map,
        }


def _with_one(rows: Floats) -> Floats:
    return np.column_stack([rows, np.ones(len(rows))])


@np.errstate(all="ignore")
def measure_centring(hierarchy: Hierarchy, middle: Floats, root: Floats, z: Floats) -> Centring:
    """Measure the effects at the leading point `middle`, and a column of `root` to each side.

    Where groupings are crossed, only the coarsest follows the leading coordinates: were
    all to take up a move of the intercept, they would undo it twice over.
    """
    z, held = hierarchy.conditional(middle, z, np.full(len(z), True))
    follows = hierarchy.grouping == np.bincount(hierarchy.grouping).argmin()
    is_direct = np.full(len(z), True)
    if hierarchy.parent is not None:
        follows, is_direct = is_direct, ~np.isin(np.arange(len(z)), hierarchy.parent)
    middle_sds = hierarchy.log_sds(middle[None])[0]

    def lines(log_sd: Floats, mode: Floats, information: Floats) -> Floats:
        effects = np.exp(log_sd) * mode
        best = effects * (1 + 1 / information) + hierarchy.inherited(effects)
        return np.array([np.log(information) - 2 * log_sd, best])

    at_middle = lines(middle_sds, z, held)

    def measured(leading: Floats) -> Floats:
        log_sd = hierarchy.log_sds(leading[None])[0]
        found = hierarchy.conditional(leading, z * np.exp(middle_sds - log_sd), follows)
        return np.where(follows, lines(log_sd, *found), at_middle)

    changes = np.stack([measured(middle + a) - measured(middle - a) for a in root.T], axis=-1) / 2
    is_sound = np.isfinite(changes).all(axis=(0, 2)) & (np.abs(changes[0]).max(axis=1) < 2)
    is_informed = is_direct & np.isfinite(at_middle).all(axis=0) & (held > 100 * _LEAST_INFORMATION)
    slopes = np.where((is_sound & is_informed)[:, None], changes, 0) @ np.linalg.inv(root)
    constants = np.where(is_informed, at_middle, [[-60.0], [0.0]]) - slopes @ middle
    information, centre = np.concatenate([slopes, constants[..., None]], axis=-1)
    return Centring(hierarchy, information, centre, np.eye(len(middle), len(middle) + 1))
