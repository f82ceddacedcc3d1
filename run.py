"""Set up .venv if need be, then run something in it. Only Python 3.11 or newer is needed.

python run.py example     fit the insulating-fluid regression
python run.py test        run the tests; further arguments go to pytest
python run.py docs        build the manual as a site, in site/
python run.py lint        run ruff on all code, and mypy on the source
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

EXAMPLE = ["insulating_fluid", "minutes ~ log(kv)", "--family", "gamma", "--seed", "1"]
TASKS = {
    "example": ("", [["relstan", "fit", *EXAMPLE]]),
    "test": ("[dev]", [["pytest", "-n", "auto", "--dist", "worksteal"]]),
    "docs": ("[dev]", [["mkdocs", "build", "--strict"]]),
    "lint": ("[dev]", [["ruff", "check", "."], ["ruff", "format", "--check", "."], ["mypy"]]),
}


def install(extras: str) -> None:
    """Install the project, unless it was installed from this very pyproject.toml."""
    wanted, stamp = (ROOT / "pyproject.toml").read_bytes(), VENV / f"installed{extras}"
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print("Installing into .venv, once: a minute or two.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    pip = ["pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".{extras}"]
    subprocess.run([PYTHON, "-m", *pip], cwd=ROOT, check=True)
    stamp.write_bytes(wanted)


def main() -> int:
    """Run the task named on the command line."""
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        print(__doc__, file=sys.stderr)
        return 2
    extras, commands = TASKS[sys.argv[1]]
    try:
        install(extras)
        for command in commands:
            subprocess.run([PYTHON, "-m", *command, *sys.argv[2:]], cwd=ROOT, check=True)
    except subprocess.CalledProcessError as error:
        return error.returncode
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
