"""Chooses which levels are read, and how they become one value for each cell."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from forcing.errors import InputError
from forcing.grid import Floats, Mask
from forcing.gridded.layout import Layout
from forcing.gridded.stores import Variable
from forcing.gridded.window import Indices, Window

_LEVEL_NAMES = r"s_(rho|w)|depth\w*|z(lev|_t\w*|_l)?|o?lev(el)?|nav_lev|sigma|altitude|st_ocean"
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "cm": 0.01, "centimeter": 0.01, "centimetre": 0.01, "km": 1000.0}
_NEAR_SURFACE_M = 30.0


@dataclass(frozen=True, eq=False)
class Levels:
    """Says which levels of a field are read, and how they are weighed."""

    description: str
    index: dict[str, int | slice]
    """Along the vertical dimension, if there is one."""
    surface: int = 0
    """The level whose coast counts."""
    weights: Floats | None = None
    """(level, row, column), for the levels that `index` slices."""
    is_deep: bool = False
    """Whether what was taken for the surface lies well below it."""
    coordinate: str | None = None
    """The variable that says where the level is."""
    warning: str = ""
    """What the user should be told of the levels, as the rest of a sentence that starts with the field's name."""

    def collapse(self, values: Floats) -> Floats:
        """Average (..., level, row, column) values over the levels, if there are weights. A cell with none is NaN."""
        if self.weights is None:
            return values
        mean = np.where(self.weights > 0, values * self.weights, 0).sum(axis=-3)
        return np.where(self.weights.any(axis=0), mean, np.float32(np.nan))


def choose_levels(layout: Layout, window: Window, dim: str | None, is_wet: Callable[[slice], Mask]) -> Levels:
    """Choose the top level, the study's `level`, or the weights for its `depth_m`.

    `is_wet` says which of some levels hold water, as (level, row, column).
    """
    source, field = layout.source, layout.field
    count = field.sizes[dim] if dim else 1
    coordinate = _find_coordinate(layout, dim) if dim else None
    if source.level is not None and not -count <= source.level < count:
        raise InputError(f"{field.name!r} has {count} levels. Set {source.key}.level from 0 to {count - 1}.")
    if dim is None or count == 1:
        if coordinate is None or np.isnan(_metres(coordinate)).all():
            coordinate = _find_single_level(layout) or coordinate
        levels = _one_level("the only level", dim, 0, coordinate)
        is_depth_asked = source.depth_m and (max(source.depth_m) > 0 or levels.is_deep)
        if is_depth_asked and not (coordinate and np.allclose(_metres(coordinate), source.depth_m or (), rtol=0.1)):
            where = levels.description.removeprefix("the only level")
            raise InputError(f"{field.name!r} has a single level{where}. Remove {source.key}.depth_m.")
        return replace(levels, is_deep=levels.is_deep and source.level is None and not source.depth_m)
    if source.level is not None:
        index = source.level % count
        return replace(_one_level(f"index {index} of {count} along {dim}", dim, index, coordinate), is_deep=False)

    downward = _surface_first(layout, dim, coordinate)
    surface, warning = int(downward[0]), ""
    if coordinate and _counts_upward(coordinate) and np.isfinite(_metres(coordinate)).all():
        warning = (
            f'has levels in {coordinate.name!r} that are called depths, but are marked positive = "up". They are read '
            f"as depths. If they are heights above the bed, pick the top one with {source.key}.level."
        )
    if source.depth_m is None:
        top = _one_level(f"the top one of {count}: index {surface} along {dim}", dim, surface, coordinate)
        return replace(top, warning=warning)

    top_m, bottom_m = source.depth_m[0], source.depth_m[-1]
    depth_m, floor_m = _depths_m(layout, window, dim, coordinate)
    if floor_m is None:
        held_m = depth_m[downward].ravel()
        if top_m < held_m[0] - _NEAR_SURFACE_M or bottom_m > 2 * held_m[-1] - held_m[-2]:
            raise InputError(
                f"the levels go from {held_m[0]:g} to {held_m[-1]:g} m. Set {source.key}.depth_m within those."
            )
    # Below the first level that is under the range everywhere, none is needed.
    downward = downward[: 1 + np.count_nonzero((depth_m < bottom_m).any(axis=(1, 2)))]
    span = slice(int(downward.min()), int(downward.max()) + 1)
    wet = np.logical_and.accumulate(is_wet(span)[downward - span.start], axis=0)
    weights = np.zeros((span.stop - span.start, *wet.shape[1:]), dtype="f4")
    weights[downward - span.start] = _weights(np.where(wet, depth_m[downward], np.nan), floor_m, top_m, bottom_m)
    used = np.flatnonzero(weights.any(axis=(1, 2))) if weights.any() else np.array([0])
    taken = slice(span.start + int(used[0]), span.start + int(used[-1]) + 1)
    what = f"the mean from {top_m:g} to {bottom_m:g} m" if bottom_m > top_m else f"interpolated to {top_m:g} m"
    return Levels(f"{what}, along {dim}", {dim: taken}, surface, weights[used[0] : used[-1] + 1], warning=warning)


def _find_coordinate(layout: Layout, dim: str) -> Variable | None:
    """Find a variable of depths in metres along the dimension, or else the variable of its name."""
    along = layout.along(dim)
    vertical = [other for other in along if other.text("positive") or re.fullmatch(_LEVEL_NAMES, other.name.lower())]
    in_metres = [other for other in vertical if np.isfinite(_metres(other)).all()]
    return next(iter(in_metres or [other for other in along if other.name == dim]), None)


def _find_single_level(layout: Layout) -> Variable | None:
    """Find the depth of a field that was cut from one level, and keeps it as a scalar coordinate."""
    named, field = layout.field.text("coordinates").split(), layout.field
    named_by_others = {name for other in layout.own.values() for name in other.text("coordinates").split()}
    for other in layout.own.values():
        if other.shape not in ((), (1,)) or other.dtype.kind not in "iuf" or other.name == "depth_c":
            continue
        is_ours = other.name in named or other.name in field.dims
        is_vertical = other.text("standard_name") == "depth" or other.text("axis") == "Z" or other.text("positive")
        if is_ours and (is_vertical or re.fullmatch(_LEVEL_NAMES, other.name.lower())):
            return other
        if other.name.lower() == "depth" and other.name not in named_by_others:
            return other
    return None


def _counts_upward(coordinate: Variable) -> bool:
    """Say whether the levels are marked as positive upward and start from zero or more, as from the bed."""
    if coordinate.text("positive").lower() != "up":
        return False
    values = coordinate.read()
    return values.size > 1 and bool((values >= 0).all())


def _is_called_depth(coordinate: Variable) -> bool:
    return "depth" in f"{coordinate.name} {coordinate.text('standard_name')} {coordinate.text('long_name')}".lower()


def metres_in(units: str) -> float:
    """Give the metres in one of these units, or NaN unless they are units of length."""
    return _METRES.get(units.lower().rstrip("s"), np.nan)


def _metres(coordinate: Variable) -> Floats:
    """Give the depth of each level, which is NaN unless it is in units of length and counts from the surface."""
    is_height = _counts_upward(coordinate) and not _is_called_depth(coordinate)
    return np.abs(coordinate.read()).ravel() * (np.nan if is_height else metres_in(coordinate.text("units")))


def _one_level(description: str, dim: str | None, index: int, coordinate: Variable | None) -> Levels:
    """Describe a single level, and say whether it lies well below the surface."""
    chosen: dict[str, int | slice] = {dim: index} if dim else {}
    if coordinate is None:
        return Levels(description, chosen, index)
    value, depth_m = coordinate.read().ravel()[index], _metres(coordinate)[index]
    if not coordinate.text("units") and _is_called_depth(coordinate) and not _counts_upward(coordinate):
        depth_m = abs(value)
    is_deep = depth_m > _NEAR_SURFACE_M or (np.isnan(depth_m) and -1 <= value < -0.5)
    description = f"{description}, at {value:g} {coordinate.text('units')}".rstrip()
    return Levels(description, chosen, index, is_deep=bool(is_deep), coordinate=coordinate.name)


def _weights(depth_m: Floats, floor_m: Floats | None, top_m: float, bottom_m: float) -> Floats:
    """Weigh the levels for the mean of a profile that is straight between them, and flat above and below them.

    Depths are (level, row, column), downward, and NaN where dry. Where the sea is shallower than the whole range,
    its deepest level is taken, so that the coast stays where it is.
    """
    bottom_m = max(bottom_m, top_m + 1e-6)
    wet = np.isfinite(depth_m)
    deepest = wet & ~np.concatenate([wet[1:], np.zeros_like(wet[:1])])
    weights = np.zeros(depth_m.shape)
    weights[0] = np.nan_to_num(np.clip(depth_m[0], top_m, bottom_m) - top_m)
    upper, lower = np.clip(depth_m[:-1], top_m, bottom_m), np.clip(depth_m[1:], top_m, bottom_m)
    lower_share = ((upper + lower) / 2 - depth_m[:-1]) / np.maximum(np.diff(depth_m, axis=0), 1e-9)
    weights[:-1] += np.nan_to_num((lower - upper) * (1 - lower_share))
    weights[1:] += np.nan_to_num((lower - upper) * lower_share)
    if floor_m is not None:
        weights += deepest * np.nan_to_num(np.clip(floor_m, top_m, bottom_m) - np.clip(depth_m, top_m, bottom_m))
    total = weights.sum(axis=0)
    return np.where(total > 0, weights / np.where(total > 0, total, 1), deepest)


def _surface_first(layout: Layout, dim: str, coordinate: Variable | None) -> Indices:
    """Order the levels from the surface down, and refuse if nothing says which end is the surface."""
    count, values = layout.field.sizes[dim], coordinate.read() if coordinate else None
    positive = coordinate.text("positive").lower() if coordinate else ""
    are_distinct = values is not None and np.unique(values).size == count
    if dim in ("s_rho", "s_w") and (values is None or ((values > 0).any() and not (positive and are_distinct))):
        return np.arange(count)[::-1]  # ROMS counts from the bottom
    if coordinate and values is not None and are_distinct:
        if positive == "up" and np.isnan(_metres(coordinate)).all():
            return np.argsort(-values)
        # Levels that are only numbered may count from either end.
        is_numbered = np.isnan(_metres(coordinate)).all() and (np.abs(np.diff(values)) == 1).all()
        is_vertical = coordinate.text("axis") == "Z" or re.fullmatch(_LEVEL_NAMES, coordinate.name.lower())
        if positive or (is_vertical and (not is_numbered or "depth" in coordinate.name.lower())):
            return np.argsort(np.abs(values))
    raise InputError(
        f"{layout.field.name!r} has {count} values along {dim!r}, and nothing says that they are times, or which is "
        f"the surface. Pick one with {layout.source.key}.level, counted from 0, or set {layout.source.key}.time."
    )


def _lacking_term(dim: str, name: str, key: str) -> InputError:
    return InputError(
        f"the depths of the levels along {dim!r} cannot be worked out without {name!r}, or units of length. "
        f"Give a {key}.grid_file that holds it, or pick a level by its index with {key}.level."
    )


def _depths_m(layout: Layout, window: Window, dim: str, coordinate: Variable | None) -> tuple[Floats, Floats | None]:
    """Give the depth of each level as (level, row, column), and of the sea floor if it is known.

    Terrain-following levels are as in the CF conventions, Appendix D, with the tide left out. With the floor at `h`,
    the level's coordinate `s`, its stretching `C` and the critical depth `hc`:

        sigma:               -s * h
        ROMS, Vtransform 1:  -(hc * s + (h - hc) * C)
        ROMS, Vtransform 2:  -h * (hc * s + h * C) / (hc + h)
    """
    key, count = layout.source.key, layout.field.sizes[dim]
    if coordinate and np.isfinite(depth_m := _metres(coordinate)).all():
        return depth_m[:, None, None], None
    terms = dict(re.findall(r"(\w+):\s*(\w+)", coordinate.text("formula_terms"))) if coordinate else {}
    standard_name = coordinate.text("standard_name") if coordinate else ""

    def constant(size: int, *names: str) -> Floats:
        """Read a term of the formula. The output's own come first, since a grid file may keep those of an earlier run.

        CROCO keeps some of these as global attributes.
        """
        for store in (layout.own, *layout.stores):
            for name in names:
                values = np.asarray(store[name].read() if name in store else store.attrs().get(name, ()))
                # The dimension's own variable may only number the levels.
                is_numbered = name == dim and values.size > 0 and np.max(values) > 1 and store is layout.own
                if values.size == size and not (is_numbered and len(layout.stores) > 1):
                    return np.reshape(values, (size, 1, 1))
        raise _lacking_term(dim, names[-1], key)

    floor = replace(layout, stores=(layout.own, *layout.stores)).on_grid(terms.get("depth", "h"))
    if floor is None or (floor_dims := layout.dims_of(floor)) is None:
        raise _lacking_term(dim, terms.get("depth", "h"), key)
    h = window.read(floor, floor_dims, {})
    h = np.where(h > 0, h, np.nan)
    if standard_name == "ocean_sigma_coordinate":
        return -constant(count, dim) * h, h
    s, stretch = constant(count, "sc_r", dim), constant(count, terms.get("C", "Cs_r"))
    if (s > 0).any() or (s < -1).any():
        raise InputError(
            f"{dim!r} does not run from -1 to 0, so its depths are unknown. Pick a level with {key}.level."
        )
    hc = constant(1, terms.get("depth_c", "hc"))
    is_named = standard_name.endswith(("_g1", "_g2"))
    is_ours = coordinate is not None and layout.own.get(coordinate.name) is coordinate
    is_stated = not is_named or any("Vtransform" in store for store in ((layout.own,) if is_ours else layout.stores))
    transform = constant(1, "Vtransform").item() if is_stated else int(standard_name[-1])
    return -(hc * s + (h - hc) * stretch if transform == 1 else h * (hc * s + h * stretch) / (hc + h)), h
