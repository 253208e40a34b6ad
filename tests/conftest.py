import gc
import os
import sys
import tempfile
from types import SimpleNamespace

import hypothesis
import jax
import oceans
import pytest
from places import SHARED_DATA
from reading import WEEK

import smoltsim
from smoltsim import cli
from smoltsim.ocean.hindcast import figures as hindcast

# A silent promotion is a silent slowdown, or a wrong shape.
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

# Most of the tests' time is compiling, so it is done more lightly, and once for what many have in common. The workers
# inherit these. They each have a core, on which threads of BLAS would only wait for each other.
_LIGHTLY = "backend_optimization_level=1", "llvm_disable_expensive_passes=true", "cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", " ".join(f"--xla_{flag}" for flag in _LIGHTLY))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_COMPILED = tempfile.TemporaryDirectory()
jax.config.update("jax_compilation_cache_dir", os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", _COMPILED.name))
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)

# JAX keeps millions of objects, which the collector would keep going through.
gc.set_threshold(100_000, 20, 20)

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Real data that belongs to others, and so is kept beside the checkout."""
    folder = SHARED_DATA
    if not folder.is_dir():
        pytest.skip("the real data is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def built_in():
    return smoltsim.hindcast()


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs `smoltsim ...` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["smoltsim", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        printed = capsys.readouterr()
        return SimpleNamespace(status=ended.value.code, out=printed.out, err=printed.err)

    return run


@pytest.fixture
def clean():
    """A week of an ocean, in the plainest layout."""
    return oceans.patchy().sel(time=WEEK)


@pytest.fixture
def write_netcdf(tmp_path):
    def to_file(dataset, name="ocean.nc", **options):
        dataset.to_netcdf(tmp_path / name, **options)
        return tmp_path / name

    return to_file


@pytest.fixture
def no_figures(monkeypatch):
    """They take most of a small run's time."""
    monkeypatch.setattr(hindcast, "draw_figures", lambda *_: [])


@pytest.fixture
def one_figure(monkeypatch):
    """A hindcast's first, which is of survival."""
    usual = hindcast.draw_figures
    monkeypatch.setattr(hindcast, "draw_figures", lambda *given: [next(usual(*given))])
