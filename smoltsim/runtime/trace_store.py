"""Keeps the traced programs of the built-in models beside JAX's cache, which is of no use until a program is traced.

A program's key is a hash of all that its trace depends on: the package's source, the libraries' versions, JAX's
settings, the shapes and types of its arguments, and the function itself with every value that it closes over. A
function that holds any code of the user's has no key, since that code may read anything. It is traced in each run.
"""

import hashlib
import io
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import is_dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType, MethodType

import jax
import jaxlib.version
import numpy as np
import psutil
import scipy

from fitting.core.device import Device, Effort
from smoltsim.runtime.devices import fitting_device

_PACKAGES = ("fitting", "forcing", "ibm", "smoltsim")
_KNOWN_CODE = frozenset({*_PACKAGES, "jax", "jaxlib", "numpy", "pandas", "pyarrow", "scipy", *sys.stdlib_module_names})
_PREFIX, _MOST_KEPT = "smoltsim-trace-", 400


def model_device(kind: str, effort: Effort = Effort.FULL) -> Device:
    """Give the device for a built-in model. On a CPU its traces are stored, if JAX keeps compiled code in a folder."""
    device = replace(fitting_device(kind, small_matrices=True), effort=effort)
    settings = jax.config.values
    folder = settings["jax_compilation_cache_dir"]
    is_kept = folder and settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_max_size"] != 0
    if kind == "cpu" and is_kept and "://" not in str(folder) and (source := _source_hash()):
        return replace(device, store=FolderOfTraces(Path(folder), source))
    return device


class FolderOfTraces:
    """This `TraceStore` has a file for each program. One that cannot be read or written costs only its tracing."""

    def __init__(self, folder: Path, source_hash: str) -> None:
        self._folder, self._source_hash = folder, source_hash
        # JAX declares more settings as it imports more of itself, which would make keys depend on what ran before.
        self._settings = sorted(name for name in jax.config.values if "cache" not in name)

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        """The folder is this machine's, so a cluster's worker gets no store."""
        return type(None), ()

    def traced(self, function: Callable[..., object], arguments: tuple[object, ...]) -> Callable[..., object]:
        """Give the function as its stored trace, after tracing and storing it if need be."""
        if (key := self._key(function, arguments)) is None:
            return function
        path = self._folder / f"{_PREFIX}{key}"
        if (trace := _read(path)) is None:
            _write(path, trace := _export(function, arguments))
        exported, layout = trace

        def stored(*arguments: object) -> object:
            return jax.tree.unflatten(layout, exported.call(*jax.tree.leaves(arguments)))

        stored.__name__ = getattr(function, "__name__", "stored")  # JAX names its cache's entries by it
        return stored

    def _key(self, function: Callable[..., object], arguments: tuple[object, ...]) -> str | None:
        """Hash all that the trace depends on, or give None if some of that cannot be seen."""
        versions = sys.version, jax.__version__, jaxlib.version.__version__, np.__version__, scipy.__version__
        values = jax.config.values
        settings = [(name, repr(values[name])) for name in self._settings]
        types = jax.tree.map(lambda leaf: repr(jax.typeof(leaf)), arguments)
        describer = _Describer(described := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        describer.fast = True  # equal values then give equal bytes, whether or not they are one object
        try:
            describer.dump((self._source_hash, versions, settings, types, function))
        except (pickle.PicklingError, AttributeError, RecursionError, TypeError, ValueError):
            return None
        return hashlib.sha256(described.getbuffer()).hexdigest()


class _Describer(pickle.Pickler):
    """Writes a value out in full, with what its functions close over. What it writes is hashed, and never loaded."""

    def reducer_override(self, value: object) -> tuple[type, tuple[object, ...]]:
        if isinstance(value, FunctionType):
            code = value.__code__
            module = _known(value.__globals__.get("__name__"))
            place = module, code.co_qualname, code.co_code, list(code.co_positions())
            held = [cell.cell_contents for cell in value.__closure__ or ()]
            return tuple, (("function", place, held, value.__defaults__, value.__kwdefaults__),)
        if isinstance(value, MethodType):
            return tuple, (("method", value.__func__, value.__self__),)
        if isinstance(value, type):
            _known(value.__module__)
            return NotImplemented
        kind: type = type(value)
        if callable(value) and hasattr(value, "__qualname__"):  # pickle writes such a thing as its name alone
            _known(getattr(value, "__module__", None) or kind.__module__)
        else:
            _known(kind.__module__)
        if is_dataclass(value) and (cached := _cached_properties(kind)):
            # Whether these have been worked out yet makes no difference.
            return tuple, ((kind, {name: held for name, held in vars(value).items() if name not in cached}),)
        if type(value) is np.ndarray:
            return tuple, ((value.dtype, value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()),)
        if isinstance(value, jax.Array):
            return tuple, ((repr(jax.typeof(value)), np.asarray(value)),)
        return NotImplemented


@cache
def _cached_properties(kind: type) -> list[str]:
    return [name for name, member in vars(kind).items() if isinstance(member, cached_property)]


def _known(module: object) -> str:
    """Give a module's name, or refuse it if its code is neither ours nor that of a library that we name."""
    if str(module).partition(".")[0] not in _KNOWN_CODE:
        raise pickle.PicklingError(f"The code of {module} is not known.")
    return str(module)


def _source_hash() -> str | None:
    """Hash the package's source, or give None if this process may be running other code than the files now hold."""
    hasher, root = hashlib.sha256(), Path(__file__).parents[2]
    try:
        started = psutil.Process().create_time()
        for package in _PACKAGES:
            files = sorted((root / package).rglob("*.py"))
            if Path(__import__(package).__file__ or "") not in files:
                return None
            for file in files:
                text, status = file.read_bytes(), file.stat()
                if max(status.st_mtime, status.st_ctime) > started:
                    return None
                hasher.update(f"{file.relative_to(root).as_posix()} {len(text)}\n".encode() + text)
    except (OSError, psutil.Error):
        return None
    return hasher.hexdigest()


_Trace = tuple[jax.export.Exported, jax.tree_util.PyTreeDef]  # a function of flat arguments, and its result's layout


def _export(function: Callable[..., object], arguments: tuple[object, ...]) -> _Trace:
    """Trace the function with flat arguments and results, since JAX stores only the pytrees that it knows."""
    leaves, layout = jax.tree.flatten(arguments)
    layouts = []

    def flat(*leaves: object) -> list[object]:
        results, result_layout = jax.tree.flatten(function(*jax.tree.unflatten(layout, leaves)))
        layouts.append(result_layout)
        return results

    types = (jax.ShapeDtypeStruct(each.shape, each.dtype, weak_type=each.weak_type) for each in map(jax.typeof, leaves))
    return jax.export.export(jax.jit(flat), platforms=["cpu"])(*types), layouts[0]


def _read(path: Path) -> _Trace | None:
    """Load a trace, or give None if it is absent or damaged. Its file starts with a hash of its name and the rest."""
    with suppress(OSError, ImportError):
        stored = path.read_bytes()
        if stored[:32] == _checksum(path, stored[32:]):
            with suppress(OSError):
                os.utime(path)  # the least recently used are the first to go
            serialised, layout = pickle.loads(stored[32:])
            return jax.export.deserialize(serialised), layout
    return None


def _write(path: Path, trace: _Trace) -> None:
    """Store a trace whole or not at all, and delete the oldest if there are too many."""
    with suppress(OSError, ImportError):
        contents = pickle.dumps((trace[0].serialize(), trace[1]))
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=_PREFIX, delete=False) as file:
            file.write(_checksum(path, contents) + contents)
        Path(file.name).replace(path)
    with suppress(OSError):
        for old in sorted(path.parent.glob(f"{_PREFIX}*"), key=lambda file: -file.stat().st_mtime)[_MOST_KEPT:]:
            old.unlink()


def _checksum(path: Path, contents: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + contents).digest()
