"""The time and memory of the steelhead survey's two links at ten times the fish, on one core.

    python -m benchmarks.steelhead STUDY.toml

The survey is repeated both as ten times the sites and as ten times the fish at each. Times include reading, and
leave out compiling. It fails above 12 times. It needs Linux or macOS.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.timing import peak_gb, timed, use_one_core

MOST_AT_TEN_TIMES = 12.0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study")
    study = parser.parse_args().study
    use_one_core()
    cases = {"the survey": (1, False), "ten times the sites": (10, True), "ten times the fish at each": (10, False)}
    # A process each, so that each has a peak of its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        measured = pd.DataFrame([pool.apply(measure, (study, *case)) for case in cases.values()], list(cases))
    ratios = measured[["seconds", "gb"]] / measured.iloc[0][["seconds", "gb"]]
    print(measured.join(ratios, rsuffix="_ratio").round(2).to_string())
    sys.exit("That grows faster than the fish." if ratios.max(axis=None) > MOST_AT_TEN_TIMES else None)


def measure(study: str, times: int, as_new_sites: bool) -> dict[str, float]:
    """Time one fit of the survey, repeated that many times, and take the process's peak memory."""
    import jax

    import smoltsim
    from smoltsim.models.steelhead.run import prepare

    fish = prepare(study, {}, False).fish[["year", "site", "pass", "length_mm", "fish"]].astype({"site": str})
    copies = [fish.assign(site=fish["site"] + (f" {number}" if as_new_sites else "")) for number in range(times)]
    with tempfile.TemporaryDirectory() as folder:
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        pd.concat(copies).to_csv(file := Path(folder, "fish.csv"), index=False)
        smoltsim.fit("steelhead", {"survey": {"file": fish}}, workers=1)
        seconds, _ = timed(lambda: smoltsim.fit("steelhead", {"survey": {"file": file}}, workers=1))
    return {
        "fish": times * fish["fish"].sum(),
        "seconds": seconds,
        "gb": peak_gb(resource.getrusage(resource.RUSAGE_SELF)),
    }


if __name__ == "__main__":
    main()
