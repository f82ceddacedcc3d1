"""The calls of stanli's C library that its Python package leaves out, or wraps too slowly."""

import ctypes
import weakref
from collections.abc import Callable, Iterable
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_int64, c_uint32, c_void_p
from functools import cached_property, partial
from typing import Any

import numpy as np
import orjson
import stanli

from relstan.basics.arrays import Floats

_ERROR = POINTER(c_char_p)
_CALLS: dict[str, tuple[Any, list[Any]]] = {
    "stanli_grad": (c_int, [c_void_p] * 4),
    "stanli_constrain": (c_int, [c_void_p] * 3),
    "stanli_warnings": (c_char_p, [c_void_p]),
    "stanli_wa_row": (c_int, [c_void_p] * 3),
    "stanli_wa_seed": (None, [c_void_p, c_uint32]),
    "stanli_wa_n_generated_start": (c_int64, [c_void_p]),
    "bs_model_construct": (c_void_p, [c_char_p, c_uint32, _ERROR]),
    "bs_model_destruct": (None, [c_void_p]),
    "bs_log_density": (c_int, [c_void_p, c_bool, c_bool, c_void_p, c_void_p, _ERROR]),
    "bs_log_density_gradient": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 3, _ERROR]),
    "bs_param_constrain": (c_int, [c_void_p, c_bool, c_bool, *[c_void_p] * 3, _ERROR]),
    "bs_rng_construct": (c_void_p, [c_uint32, _ERROR]),
    "bs_rng_destruct": (None, [c_void_p]),
    "bs_param_unconstrain": (c_int, [c_void_p, c_void_p, c_void_p, _ERROR]),
    "bs_free_error_msg": (None, [c_char_p]),
}
_PRIVATE_METHODS = ("_adopt", "_construct", "_column_names", "_prepare_run")


def open_library() -> Any:
    """Return stanli's C library, or None if stanli lacks a private name that is used here."""
    try:
        library = ctypes.CDLL(str(stanli._runtime_lib_path()))
        for name, (returns, takes) in _CALLS.items():
            getattr(library, name).restype, getattr(library, name).argtypes = returns, takes
    except (AttributeError, OSError):
        return None
    return library if all(hasattr(stanli.Model, name) for name in _PRIVATE_METHODS) else None


LIBRARY = open_library()


def _rows(array: Floats) -> list[int]:
    """Return the address of each row of a contiguous matrix."""
    return (array.ctypes.data + array.shape[1] * array.itemsize * np.arange(len(array))).tolist()


def _matrix(values: Floats, width: int) -> Floats:
    """C would read past the end of a row that is too short."""
    matrix = np.ascontiguousarray(values, dtype=float)
    if matrix.ndim != 2 or matrix.shape[1] != width:
        raise ValueError(f"Expected rows of {width} values, not the shape {matrix.shape}.")
    return matrix


class NativeModel(stanli.Model):
    """A stanli model. Only one thread may use it at a time."""

    def __init__(self, mir: str, data: bytes) -> None:
        # stanli's constructor gives its remarks as warnings, which threads cannot catch safely.
        self._source, self._fast_math, self._m = (mir, None, data.decode()), False, None
        self._adopt(self._construct(1, 1), 1, 1)
        self.remarks: str = (LIBRARY.stanli_warnings(self._m) or b"").decode()
        self.columns, self._has_outputs = super()._column_names()
        self.n_parameters = len(self.constrained_names)
        self.n_deterministic = max(self.n_parameters, LIBRARY.stanli_wa_n_generated_start(self._m))
        self._gradient: Callable[..., int] = partial(LIBRARY.stanli_grad, self._m)
        self._height = c_double()
        self._point, self._slope = np.empty((2, self.n_unconstrained))
        self._addresses = (
            self._point.ctypes.data,
            ctypes.addressof(self._height),
            self._slope.ctypes.data,
        )

    def _column_names(self) -> tuple[list[str], bool]:
        return self.columns, self._has_outputs

    def _prepare_run(self, seed: int, threads_per_chain: int) -> None:
        """Keep random transformed data as they are, so that every method sees one density."""

    def _evaluate(self, raw: Floats, addresses: tuple[int | None, ...]) -> float:
        if len(raw) != self.n_unconstrained:
            raise ValueError(f"Expected {self.n_unconstrained} values, not {len(raw)}.")
        self._point[:] = raw
        if self._gradient(*addresses):
            self._slope[:] = np.nan
            return -np.inf
        return self._height.value if self._height.value < np.inf else -np.inf

    def density(self, raw: Floats) -> tuple[float, Floats]:
        """Return the log density and its gradient."""
        return self._evaluate(raw, self._addresses), self._slope.copy()

    def value(self, raw: Floats) -> float:
        """Return the log density alone."""
        return self._evaluate(raw, (*self._addresses[:2], None))

    def values(self, raw: Floats) -> Floats:
        """Return the log density at each row."""
        raw, heights, call = _matrix(raw, self.n_unconstrained), np.empty(len(raw)), self._gradient
        pairs = zip(_rows(raw), _rows(heights[:, None]), strict=True)
        failed = np.array([call(point, height, None) for point, height in pairs], dtype=bool)
        return np.where(failed | ~(heights < np.inf), -np.inf, heights)

    def failure(self, raw: Floats) -> str:
        """Return Stan's reason why there is no density at a point, or "" if there is one."""
        point, error = _matrix(raw[None], self.n_unconstrained), c_char_p()
        height = ctypes.addressof(self._height)
        failed = LIBRARY.bs_log_density(self._bridge, True, True, point.ctypes.data, height, error)
        return _taken(error) if failed else ""

    def outputs(self, raw: Floats, seed: int | None) -> Floats:
        """Return every column at each point, or without a seed only the parameters."""
        raw, seed = _matrix(raw, self.n_unconstrained), seed if self._has_outputs else None
        values = np.empty((len(raw), self.n_parameters if seed is None else len(self.columns)))
        lost = np.flatnonzero(self._write(zip(_rows(raw), _rows(values), strict=True), seed))
        values[lost] = np.nan
        if len(lost) and seed is not None:
            values[lost, : self.n_parameters] = self.outputs(raw[lost], None)
        return values

    def _write(self, addresses: Iterable[tuple[int, int]], seed: int | None) -> list[int]:
        """Write each point's outputs, and return which failed."""
        if seed is None:
            return [LIBRARY.stanli_constrain(self._m, *pair) for pair in addresses]
        LIBRARY.stanli_wa_seed(self._m, seed % 2**32)
        return [LIBRARY.stanli_wa_row(self._m, *pair) for pair in addresses]

    @cached_property
    def _bridge(self) -> int:
        """A second copy behind BridgeStan's interface, which unconstrains without JSON."""
        mir, _, data = self._source
        manifest = {"__stanli": {"build_id": stanli.build_id(), "mir": mir, "name": "program"}}
        members = filter(None, [orjson.dumps(manifest)[1:-1], data.encode()[1:-1]])
        error = c_char_p()
        bridge = LIBRARY.bs_model_construct(b"{%b}" % b",".join(members), self._seed, error)
        if not bridge:
            raise ValueError(_taken(error))
        weakref.finalize(self, LIBRARY.bs_model_destruct, bridge)
        return bridge

    def unconstrain_rows(self, values: Floats) -> Floats:
        """Return the unconstrained point for each row of parameters."""
        values = _matrix(values, self.n_parameters)
        raw, error = np.empty((len(values), self.n_unconstrained)), c_char_p()
        for given, found in zip(_rows(values), _rows(raw), strict=True):
            if LIBRARY.bs_param_unconstrain(self._bridge, given, found, error):
                raise ValueError(_taken(error))
        return raw


class BridgedModel(NativeModel):
    """The same results on a thread with no autodiff tape, through the calls that make their own.

    Those are BridgeStan's, and the sampler's when it runs its chains in threads.
    """

    def __init__(self, mir: str, data: bytes) -> None:
        super().__init__(mir, data)
        self._gradient = partial(_bridged_gradient, self._bridge)

    def _write(self, addresses: Iterable[tuple[int, int]], seed: int | None) -> list[int]:
        rng, whole = LIBRARY.bs_rng_construct((seed or 0) % 2**32, None), seed is not None
        write = partial(LIBRARY.bs_param_constrain, self._bridge, whole, whole)
        try:
            return [write(*pair, rng, None) for pair in addresses]
        finally:
            LIBRARY.bs_rng_destruct(rng)

    def sample(self, *, chains: int, parallel_chains: int, inits: Any, **settings: Any) -> Any:
        """Run NUTS in at least two threads. A lone chain gets a twin, for the caller to drop."""
        if chains == 1 and inits is not None:
            inits = np.tile(inits, (2, 1))
        threads = max(2, parallel_chains)
        return super().sample(
            chains=max(2, chains), parallel_chains=threads, inits=inits, **settings
        )


def _bridged_gradient(bridge: int, point: int, height: int, slope: int | None) -> int:
    if slope is None:
        return LIBRARY.bs_log_density(bridge, True, True, point, height, None)
    return LIBRARY.bs_log_density_gradient(bridge, True, True, point, height, slope, None)


def _taken(error: c_char_p) -> str:
    message = (error.value or b"").decode(errors="replace")
    LIBRARY.bs_free_error_msg(error)
    return message
