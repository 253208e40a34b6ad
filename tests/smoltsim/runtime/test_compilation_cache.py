"""The cache of compiled code goes on working after damage."""

import os
import subprocess
import sys

COMPILE = """
import sys, jax
from smoltsim.runtime.compilation_cache import keep_compiled_code
keep_compiled_code()
for size in sys.argv[1:]:
    jax.jit(jax.numpy.sin).lower(jax.ShapeDtypeStruct((int(size),), "f4")).compile()
"""


def test_a_lost_time_and_a_damaged_entry_are_mended(tmp_path):
    def compile_for(*sizes):
        cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_COMPILATION_CACHE_MAX_SIZE": "10000000"}
        environment = os.environ | cache | {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
        done = subprocess.run([sys.executable, "-c", COMPILE, *sizes], env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")

    compile_for("1")
    (first,) = tmp_path.glob("*-cache")
    first.write_bytes(b"cut short")
    next(tmp_path.glob("*-atime")).unlink()
    compile_for("2")
    assert len(list(tmp_path.glob("*-cache"))) == 2
    compile_for("1")
    assert first.stat().st_size > 100


def test_a_script_can_turn_it_on_after_it_has_compiled_something(tmp_path):
    script = """
import sys, jax, smoltsim
jax.jit(jax.numpy.sin)(1.0)
assert jax.config.jax_compilation_cache_dir is None
smoltsim.keep_compiled_code(sys.argv[1])
jax.jit(jax.numpy.cos)(1.0)
"""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    subprocess.run([sys.executable, "-c", script, tmp_path / "new"], env=environment, check=True)
    assert [entry.name.partition("-")[0] for entry in (tmp_path / "new").glob("*-cache")] == ["jit_cos"]
