"""A triangular transport map from a standard normal onto a posterior. This mirrors transport.stan.

One coordinate, the driver, is a rising function of its own score. Given the driver, each other is
a rising function of its score, plus multiples of those before it. Whatever the tables hold, that
is a bijection: a poor fit can slow a sampler, but cannot bias it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from relstan.basics.arrays import Floats

STEPS, DRIVER_STEPS = 17, 51
"""A rising function has so many smooth steps, evenly spaced, and is straight beyond them."""

_REACH, _BLUR = 5.95, 0.65
_GRID = np.array([-30, -14, *np.linspace(-9, 9, 91), 14, 30])


def edges(n_steps: int) -> Floats:
    """Return the scores between which the steps stand."""
    return np.linspace(-_REACH, _REACH, n_steps + 1)


def _steps(z: Floats, n: int) -> tuple[Floats, Floats]:
    """Return the height and the slope of each step, along a new last axis."""
    width = 2 * _REACH / n
    distance = (z[..., None] - (edges(n)[1:] - width / 2)) / (_BLUR * width)
    height = special.ndtr(distance)
    slope = np.exp(-(distance**2) / 2) / (_BLUR * width * np.sqrt(2 * np.pi))
    for end, side in ((0, -1), (-1, 1)):
        beyond = 3 * (side * z - _REACH) / width
        height[..., end] += side * np.logaddexp(0, beyond) / 3
        slope[..., end] += special.expit(beyond) / width
    return height, slope


def log_step_sizes(quantiles: Floats) -> Floats:
    """Return the steps of the function that takes the `edges` to these quantiles."""
    wanted = np.maximum(np.diff(quantiles), 1e-12 * np.ptp(quantiles, axis=-1, keepdims=True))
    n = wanted.shape[-1]
    shares, sizes = np.diff(_steps(edges(n), n)[0], axis=0), wanted
    for _ in range(8):  # undo the blur, and keep every step positive
        sizes = sizes * (wanted / (sizes @ shares.T)) @ (shares / shares.sum(axis=0))
    return np.log(sizes)


def rise(z: Floats, sizes: Floats, behind: Floats | float) -> tuple[Floats, Floats]:
    """Return a rising function, less its origin, and the log of its slope."""
    height, slope = _steps(z, sizes.shape[-1])
    return ((height - behind) * sizes).sum(-1), np.log((slope * sizes).sum(-1))


@dataclass(frozen=True)
class Knots:
    """Values of the driver: knot `middle` is at `centre`, and they spread out beyond `stretch`."""

    centre: float
    spacing: float
    stretch: float
    middle: int = 0

    def value(self, place: Any) -> Any:
        """Return the driver at a knot's number."""
        return self.centre + self.spacing * self.stretch * np.sinh(
            (place - self.middle) / self.stretch
        )

    def place(self, value: Floats) -> Floats:
        """Invert `value`."""
        return self.middle + self.stretch * np.arcsinh(
            (value - self.centre) / self.spacing / self.stretch
        )


def spline_basis(place: Floats, n_knots: int) -> Floats:
    """Return cubic B-splines on the knots -1 to `n_knots`, at places held within the inner ones."""
    distance = np.abs(np.clip(place, 0, n_knots - 1)[:, None] - np.arange(-1, n_knots + 1))
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6


@dataclass(frozen=True)
class Frame:
    """Axes, as columns, of a transport map: the other coordinates may depend on the first.

    Where the density ends at several flat `walls`, the last coordinate is measured from the
    highest. Each is a row: a constant, then its slope in every coordinate but the last.
    """

    axes: Floats
    walls: Floats | None = None

    def _floor(self, framed: Floats) -> Floats:
        floor = np.zeros_like(framed)
        if self.walls is not None:
            floor[..., -1] = (self.walls[:, 0] + framed[..., :-1] @ self.walls[:, 1:].T).max(-1)
        return floor

    def points(self, framed: Floats) -> Floats:
        """Return the points that have these coordinates."""
        return (framed if self.walls is None else framed + self._floor(framed)) @ self.axes.T

    def coordinates(self, points: Floats) -> Floats:
        """Invert `points`."""
        framed = np.linalg.solve(self.axes, points.T).T
        return framed - self._floor(framed)


@dataclass(frozen=True)
class TransportMap:
    """From scores to a `frame`'s coordinates, which are the driver and the others.

    `driver` has that coordinate's origin and log step sizes. `table` has a row for each spline in
    the driver, on its `knots`. Its columns hold the others'
    origins, their log step sizes and their `mixing` matrix, each matrix column by column.
    A step that is `behind` its function's origin counts from its top.
    """

    frame: Frame
    driver: Floats
    knots: Knots
    table: Floats
    behind: Floats

    def _given(self, driver: Floats) -> tuple[Floats, Floats, Floats]:
        n, d = len(driver), len(self.behind)
        values = spline_basis(self.knots.place(driver), len(self.table) - 2) @ self.table
        origins, sizes, mixing = np.split(values, [d, d * (1 + STEPS)], axis=1)
        sizes = np.exp(sizes).reshape(n, STEPS, d).swapaxes(1, 2)
        return origins, sizes, mixing.reshape(n, d, d).swapaxes(1, 2)

    def forward(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the points for rows of scores, and the log Jacobian at each."""
        driver, log_slope = rise(z[:, 0], np.exp(self.driver[1:]), 0)
        driver += self.driver[0]
        origins, sizes, mixing = self._given(driver)
        quantiles, log_slopes = rise(z[:, 1:], sizes, self.behind)
        others = origins + (mixing @ quantiles[..., None])[..., 0]
        log_jacobian = log_slope + log_slopes.sum(axis=1) + self.log_volume
        return self.frame.points(np.column_stack([driver, others])), log_jacobian

    @property
    def log_volume(self) -> float:
        """The log Jacobian of the frame."""
        return float(np.linalg.slogdet(self.frame.axes)[1])

    def inverse(self, points: Floats) -> Floats:
        """Return the scores of some points."""
        framed = self.frame.coordinates(points)
        origins, sizes, mixing = self._given(framed[:, 0])
        others = np.linalg.solve(mixing, (framed[:, 1:] - origins)[..., None])[..., 0]
        first = _solved(framed[:, 0] - self.driver[0], np.exp(self.driver[1:]), 0)
        return np.column_stack([first, _solved(others, sizes, self.behind)])

    def stan_data(self) -> dict[str, Any]:
        """Return the tables as transport.stan takes them."""
        walls = () if self.frame.walls is None else self.frame.walls
        grid = [*vars(self.knots).values(), self.log_volume]
        return {
            "n_splines": len(self.table),
            "n_walls": len(walls),
            "n_driver_steps": DRIVER_STEPS,
            "n_other_steps": STEPS,
            "n_grid": len(grid),
            "transport_walls": walls,
            "transport_frame": self.frame.axes,
            "transport_driver": self.driver,
            "transport_grid": grid,
            "transport_table": self.table.T,
            "transport_behind": self.behind,
        }


def _solved(wanted: Floats, sizes: Floats, behind: Floats | float) -> Floats:
    """Invert `rise`: look it up on a grid, beyond which it is straight, then take Newton steps."""
    heights = _steps(_GRID, sizes.shape[-1])[0]
    table = sizes @ heights.T - (behind * sizes).sum(-1)[..., None]
    table = np.broadcast_to(table, (*wanted.shape, len(_GRID)))
    cell = ((table < wanted[..., None]).sum(-1) - 1).clip(0, len(_GRID) - 2)
    low, high = (np.take_along_axis(table, cell[..., None] + i, -1)[..., 0] for i in (0, 1))
    width = _GRID[cell + 1] - _GRID[cell]
    z = _GRID[cell] + width * np.nan_to_num((wanted - low) / (high - low))
    for _ in range(3):
        reached, log_slope = rise(z, sizes, behind)
        z += np.nan_to_num((wanted - reached) * np.exp(-log_slope)).clip(-width, width)
    return z


NO_TRANSPORT: dict[str, Any] = {
    f"transport_{table}": () for table in ("walls", "frame", "driver", "grid", "table", "behind")
} | {f"n_{size}": 0 for size in ("splines", "walls", "driver_steps", "other_steps", "grid")}
