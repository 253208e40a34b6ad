"""Install smoltsim as a user would, in a new environment outside the checkout, and run its commands there.

    python scripts/check_wheel.py [--every-command] [--from-git] [--extras] [--unpinned] [--cf]

By default it builds a wheel, and leaves out the fits that take long to compile.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SMALL = "--years 1995-1997 --set release.per_day=3"
QUICK = (
    "--version",
    *(f"init {name} --out {name}.toml" for name in ("hindcast", "calibrate", "sensitivity")),
    f"hindcast hindcast.toml {SMALL} --tracks --set time.end=08-31",
    "inspect results/annual.csv --column survival --where scenario=4 --at=1996",
    "inspect results/hindcast.nc --variable prey --map prey.png",
)
SLOW = (
    f"hindcast {SMALL} --out again --animate 1996 --figures pdf",
    *(f"{name} {name}.toml {SMALL}" for name in ("calibrate", "sensitivity")),
)
_LIST_MODELS = "from smoltsim.models.registry import MODELS; print(*MODELS)"
_IS_TYPED = """
from importlib.resources import files
for package in ("smoltsim", "fitting", "ibm", "forcing"):
    assert (files(package) / "py.typed").is_file(), f"{package} has no py.typed"
"""
_IN_TRAJAN = "import trajan, xarray; assert xarray.open_dataset('results/tracks.nc').traj.length().min() > 1000"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--every-command", action="store_true")
    parser.add_argument("--from-git", action="store_true", help="install the last commit by its git URL")
    parser.add_argument("--extras", action="store_true", help="all but cuda")
    parser.add_argument("--unpinned", action="store_true", help="take the newest dependencies")
    parser.add_argument("--cf", action="store_true", help="then give the NetCDF files to the IOOS checker and trajan")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        # Only what is imported gets compiled, once.
        environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")}

        def run(program: str | Path, *arguments: str | Path) -> str:
            done = subprocess.run([program, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{' '.join(map(str, [program, *arguments]))} failed:\n{done.stdout}{done.stderr}")
            return done.stdout

        run(sys.executable, "-m", "venv", "venv")
        if not options.from_git:
            run(programs / "pip", "wheel", "--no-deps", ROOT)
        # Before version 24, pip takes no URL without a host.
        git_url = f"git+{ROOT.as_uri()}".replace("file://", "file://localhost")
        source = git_url if options.from_git else next(folder.glob("*.whl")).as_uri()
        pins = [] if options.unpinned else ["--constraint", str(ROOT / "constraints.txt")]
        extras = "[bayes,cluster,zarr]" if options.extras else ""
        run(programs / "pip", "install", "--no-compile", *pins, f"smoltsim{extras} @ {source}")
        run(programs / "python", "-c", _IS_TYPED)
        models = run(programs / "python", "-c", _LIST_MODELS).split()
        commands = [*QUICK, *(f"init {name} --out {name}.toml" for name in models)]
        if options.every_command:
            commands += [*SLOW, *(f"fit {name} {name}.toml" for name in models)]
        for command in commands:
            run(programs / "smoltsim", *command.split())
        if options.extras:
            run(programs / "python", "-c", "import blackjax, zarr, smoltsim.runtime.cluster")
        if options.cf:
            run(programs / "pip", "install", "--no-compile", *pins, "compliance-checker", "trajan")
            files = (*folder.glob("*/*.nc"), *ROOT.glob("tests/fixtures/*/*/*.nc"))
            run(programs / "compliance-checker", "--test", "cf:1.11", "--criteria", "strict", *files)
            run(programs / "python", "-c", _IN_TRAJAN)
    print(f"{len(commands)} commands ran on Python {sys.version.split()[0]}.")


if __name__ == "__main__":
    main()
