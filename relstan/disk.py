"""The cache folder, and writing files whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from relstan.errors import RelstanError

PathLike = str | os.PathLike[str]


def cache_folder() -> Path:
    """Return the folder for compiled programs: $RELSTAN_CACHE, or the user's cache."""
    return Path(os.environ.get("RELSTAN_CACHE") or platformdirs.user_cache_dir("relstan"))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once it is completely written."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise RelstanError(f"Cannot write {path}: it is not a file. Give a file name.")
    scratch = target.with_name(f".{target.name}.{secrets.token_hex(4)}.part")
    try:
        scratch.touch()
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise RelstanError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check that its folder exists, is writable and has room."
        ) from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: PathLike, text: str) -> Path:
    """Write UTF-8 text whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
    return Path(path)


def make_folder(path: PathLike) -> Path:
    """Create a folder, with its parents, unless it exists."""
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RelstanError(
            f"Cannot make the folder {path}: {error.strerror}. Choose another place."
        ) from error
    return folder
