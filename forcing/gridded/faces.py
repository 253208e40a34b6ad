"""ROMS and CROCO keep u and v on the cells' faces. Here they are shown at the centres, as any other field is."""

from dataclasses import dataclass, replace
from types import EllipsisType

import numpy as np

from forcing.errors import InputError
from forcing.grid import Floats, Mask
from forcing.gridded.missing import MissingValueRules
from forcing.gridded.stores import Store, Variable

_CENTRE_OF = {"xi_u": "xi_rho", "eta_u": "eta_rho", "xi_v": "xi_rho", "eta_v": "eta_rho"}


@dataclass(frozen=True, eq=False)
class Faces:
    """Face k lies between centres k and k + 1. A subset may keep one more after the last centre."""

    name: str
    across: str
    """The dimension along which the faces lie between the centres."""
    centres: int
    is_open: Mask | None
    """(eta, xi): whether the face has sea on both sides. Files may hold anything on the others."""

    @classmethod
    def find(cls, variable: Variable, stores: tuple[Store, ...], key: str) -> "Faces | None":
        """Describe the faces on which the variable lies, if it does, and check them against the grid."""
        across = next((dim for dim in ("xi_u", "eta_v") if dim in variable.dims), None)
        if across is None:
            return None
        rho = {name: store[name] for store in stores[::-1] for name in ("lon_rho", "mask_rho") if name in store}
        if "lon_rho" not in rho:
            raise InputError(f"{variable.name!r} is on ROMS's faces, but there is no 'lon_rho'. Give {key}.grid_file.")
        shape, faces = _by_eta_and_xi(rho["lon_rho"]).shape, variable.sizes[across]
        axis = int(across == "xi_u")
        along = next(size for dim, size in variable.sizes.items() if dim[:2] == ("xi", "et")[axis])
        if shape[axis] - faces not in (0, 1) or along != shape[1 - axis]:
            raise InputError(
                f"{variable.name!r} ({' x '.join(map(str, variable.shape))}) does not lie between the centres of "
                f"'lon_rho' ({shape[0]} x {shape[1]}). Cut u, v and the grid at the same indices."
            )
        is_open = None
        if "mask_rho" in rho:
            sea = _by_eta_and_xi(rho["mask_rho"]) > 0.5
            beyond = sea.take(np.arange(1, faces + 1), axis, mode="clip")
            is_open = sea.take(np.arange(faces), axis) & beyond
        return cls(variable.name, across, shape[axis], is_open)

    def centred(self, store: Store) -> Store:
        """Give the same store, with our variable at the centres."""

        def describe(name: str) -> Variable:
            variable = store[name]
            if name != self.name:
                return variable
            dims = tuple(_CENTRE_OF.get(dim, dim) for dim in variable.dims)
            shape = tuple((variable.sizes | {self.across: self.centres}).values())
            attrs = {key: variable.attrs[key] for key in ("units", "time") if key in variable.attrs}
            stored = _Centred(self, variable)
            return replace(
                variable, dims=dims, shape=shape, dtype=np.dtype("f4"), attrs=attrs, stored=stored, encoding={}
            )

        seen = Store(list(store), describe, store.attrs)
        seen.memo = store.memo
        return seen


@dataclass(frozen=True, eq=False)
class _Centred:
    """Stands in for a variable's stored values, and averages them to the centres as they are read."""

    faces: Faces
    variable: Variable

    def __getitem__(self, chosen: tuple[int | slice, ...] | EllipsisType) -> Floats:
        """Read the mean of each cell's two faces. At the grid's edge the one face serves for both."""
        variable, across = self.variable, self.faces.across
        assert isinstance(chosen, tuple)
        index = dict(zip(variable.dims, chosen, strict=True))
        centres = np.arange(self.faces.centres)[index[across]]
        sides = np.clip([centres - 1, centres], 0, variable.sizes[across] - 1)
        index[across] = slice(int(sides.min()), int(sides.max()) + 1)
        kept = [dim for dim in variable.dims if isinstance(index[dim], slice)]
        flat = sorted(dim for dim in kept if dim.startswith(("eta_", "xi_")))
        order = [*(dim for dim in kept if dim not in flat), *flat]
        values = MissingValueRules.by_convention(variable).read(
            variable, lambda marked: marked.read(index, order, "f4")
        )
        if self.faces.is_open is not None:
            values = np.where(self.faces.is_open[index[flat[0]], index[flat[1]]], values, np.float32(0))
        before, after = (values.take(side - sides.min(), order.index(across)) for side in sides)
        if self.faces.is_open is None:  # with no mask, a face without a value is the coast
            is_sea = np.isfinite(before) | np.isfinite(after)
            before, after = (np.where(is_sea, np.nan_to_num(side), side) for side in (before, after))
        return ((before + after) / 2).transpose([order.index(dim) for dim in kept])


def _by_eta_and_xi(variable: Variable) -> Floats:
    flat = variable.dims[-2:]
    order = flat[::-1] if flat[0].startswith("xi") else flat
    return variable.read(dict.fromkeys(variable.dims[:-2], 0), order)
