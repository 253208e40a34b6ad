"""Set everything up in .venv, if that is not done yet, and then run something there.

    python scripts/run.py hindcast [ARGUMENTS]    or any other smoltsim command
    python scripts/run.py test [ARGUMENTS]        pytest
    python scripts/run.py lint                    ruff, mypy and the check on import direction

It needs nothing but Python 3.11 or newer.
"""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")
NEWEST_PINNED_PYTHON = (3, 13)

LINT = (("ruff", "check", "."), ("ruff", "format", "--check", "."), ("mypy",), ("lint-imports",))


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"smoltsim needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    if (platform.system(), platform.machine()) == ("Darwin", "x86_64"):
        sys.exit(
            "smoltsim cannot run on an Intel Mac: JAX, which it is built on, has no jaxlib for them that is new "
            "enough. Use Linux, in a virtual machine or a container. If this Mac has Apple silicon, then this Python "
            "is an Intel build: install one for arm64, and run this again."
        )
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    task, *arguments = sys.argv[1:]
    # To save time, the tests' set-up leaves each module to be compiled when it is first imported.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    set_up(for_development=task in ("test", "lint"))
    if task == "test":
        return subprocess.call(
            [PYTHON, "-m", "pytest", "-n", "auto", "--maxprocesses=4", "--dist=loadfile", *arguments], cwd=ROOT
        )
    if task == "lint":
        return max(abs(subprocess.call([PROGRAMS / program, *rest], cwd=ROOT)) for program, *rest in LINT)
    return subprocess.call([PYTHON, "-m", "smoltsim", task, *arguments])


def set_up(for_development: bool) -> None:
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt")) + bytes(ROOT)
    done = VENV / f"installed-{hashlib.sha256(recipe).hexdigest()[:12]}"
    done_for_development = done.with_suffix(".dev")
    if PYTHON.exists() and (done_for_development.exists() or (done.exists() and not for_development)):
        return
    print(f"Setting up {VENV}. This takes a minute or two, once.", file=sys.stderr)
    is_usable = PYTHON.exists() and shutil.which("pip", path=PROGRAMS)
    if not is_usable and subprocess.call([sys.executable, "-m", "venv", VENV]):
        sys.exit("Python could not make a virtual environment. On Debian or Ubuntu: apt-get install python3-venv")
    # The pinned versions may have no builds for a later Python.
    pins = ["--constraint", "constraints.txt"] if sys.version_info[:2] <= NEWEST_PINNED_PYTHON else []
    wanted = ["--no-compile", "-e", ".[dev]"] if for_development else ["-e", "."]
    install = ["install", "--quiet", "--disable-pip-version-check", *pins, *wanted]
    if subprocess.call([PYTHON, "-m", "pip", *install], cwd=ROOT, stdout=sys.stderr):
        sys.exit("The installation failed: see pip's message above. Running this again goes on from there.")
    (done_for_development if for_development else done).touch()


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(130)
