"""The cache folder, and writing files whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from relstan.basics.errors import RelstanError

PathLike = str | os.PathLike[str]


def cache_folder() -> Path:
    """Return the folder for compiled programs: $RELSTAN_CACHE, or the user's cache."""
    return Path(os.environ.get("RELSTAN_CACHE") or platformdirs.user_cache_dir("relstan"))


def expanded(path: PathLike) -> Path:
    """Return a path with its leading ~ filled in."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise RelstanError(f"Expected a path, not {path!r}.")
    try:
        return Path(path).expanduser()
    except RuntimeError:
        raise RelstanError(f"{path} begins with the home of an unknown user. Check it.") from None


def files_behind(data: object) -> tuple[Path, ...]:
    """Return the file that data given as a path are read from. "-" may be a redirected one."""
    if not isinstance(data, str | os.PathLike):
        return ()
    return (Path("/dev/stdin") if data == "-" else _real(data),)


def check_outputs(outputs: Sequence[PathLike], inputs: Sequence[Path]) -> None:
    """Refuse, before any work, a path that is an input, is named twice, or cannot be written."""
    for number, path in enumerate(outputs):
        if any(_same_file(path, read) for read in inputs):
            raise RelstanError(
                f"Cannot write {path}: it is an input, and would be lost. Choose another name."
            )
        if any(_same_file(path, other) for other in outputs[:number]):
            raise RelstanError(f"Two outputs would be written to {path}. Give each its own name.")
        with _scratch(path):
            pass


def _real(path: PathLike) -> Path:
    return Path(os.path.realpath(expanded(path)))


def _same_file(one: PathLike, other: PathLike) -> bool:
    try:
        return expanded(one).samefile(expanded(other))
    except OSError:  # one is yet to be written
        return _real(one) == _real(other)


@contextmanager
def _scratch(path: PathLike) -> Iterator[Path]:
    """Yield an empty file beside `path`, and word any failure to write."""
    target = _real(path)
    scratch = target.parent / f".{target.name[:40]}.{secrets.token_hex(4)}.part"
    try:
        if target.exists() and not target.is_file():
            raise RelstanError(f"Cannot write {path}: it is not a file. Give a file name.")
        scratch.touch()
        yield scratch
    except OSError as error:
        raise RelstanError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check that its folder exists, is writable and has room."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is completely written."""
    with _scratch(path) as scratch:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(_real(path))


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8 text whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
    return Path(path)


def make_folder(path: PathLike) -> Path:
    """Create a folder, with its parents, unless it exists."""
    folder = expanded(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RelstanError(
            f"Cannot make the folder {path}: {error.strerror}. Choose another place."
        ) from error
    return folder
