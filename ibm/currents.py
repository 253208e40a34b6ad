"""Advection by the day's currents, with the classical Runge-Kutta method."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import SECONDS_PER_DAY, Scalar, gather, pytree
from ibm.fish import Position
from ibm.habitat import Fields, Habitat, is_open
from ibm.shore import Landfall, Shore

EAST, NORTH = "current_east_m_s", "current_north_m_s"
"""The currents go by these names among a day's fields."""

Flow = tuple[Array, Array]
"""A current, as the rows and the columns that it covers in a day."""


@pytree
class Currents:
    """Currents carry the fish. The paper's fish do not drift, so this is ours, and is off by default."""

    factor: Scalar

    def survey(self, today: Fields, habitat: Habitat) -> Flow:
        """Convert the day's currents, times the study's factor, from m/s to rows and columns a day."""
        metres = (jnp.asarray(today.others[name]) * (self.factor * SECONDS_PER_DAY) for name in (EAST, NORTH))
        return habitat.spacing.to_cells(*metres)

    def drift(
        self, flow: Flow, habitat: Habitat, shore: Shore, start: Position, days: Array, layer: Array | None = None
    ) -> Landfall:
        """Carry each fish through a step, with the flow of its layer, and slide it along any coast that it meets.

        With the flow `k1` at the fish, `k2` and `k3` at two trial midpoints, and `k4` at a trial end:

            move = dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

        Each fish splits the step into parts in which it goes a cell at most, so that a fine grid or a fast current
        costs time rather than accuracy.
        """
        flow = lax.stop_gradient(flow)

        def in_cell(cell: Array) -> Flow:
            return gather(flow, habitat.in_layer(cell, layer))

        def go_on(state: tuple[Landfall, Array]) -> tuple[Landfall, Array]:
            so_far, days_left = state
            position = so_far.position
            slopes = [_flow_at(in_cell, habitat, position, 0.0, 0.0)]
            part = days_left / jnp.maximum(jnp.ceil(days_left * jnp.maximum(*map(jnp.abs, slopes[0]))), 1.0)
            for ahead in (part / 2, part / 2, part):
                slopes.append(_flow_at(in_cell, habitat, position, *(ahead * slope for slope in slopes[-1])))
            cells = (part / 6 * (k1 + 2 * (k2 + k3) + k4) for k1, k2, k3, k4 in zip(*slopes, strict=True))
            end = shore.move(position, *gather(habitat.spacing, position.cell).to_metres(*cells), habitat, slides=True)
            so_far = Landfall(end.position, so_far.is_blocked | end.is_blocked, so_far.has_left | end.has_left)
            return so_far, jnp.where(end.has_left, 0.0, days_left - part)

        nobody = jnp.zeros(days.shape, dtype=bool)
        return lax.while_loop(lambda state: jnp.max(state[1]) > 0, go_on, (Landfall(start, nobody, nobody), days))[0]


def _flow_at(
    in_cell: Callable[[Array], Flow], habitat: Habitat, origin: Position, rows: Scalar, columns: Scalar
) -> Flow:
    """Interpolate the flow at a point near the origin, bilinearly between the centres that are sea.

    Past the coast, the flow is that of the origin's cell.
    """
    row, column = origin.row_offset + rows, origin.column_offset + columns
    row_step, column_step = jnp.clip(jnp.round(row), -1, 1), jnp.clip(jnp.round(column), -1, 1)
    steps = row_step.astype(jnp.int32), column_step.astype(jnp.int32)
    is_sea = is_open(gather(habitat.open_water, origin.cell), *steps)
    cell = jnp.where(is_sea, habitat.beside(origin.cell, *steps), origin.cell)
    row = jnp.clip(row - is_sea.astype("f4") * row_step, -0.999, 0.999)
    column = jnp.clip(column - is_sea.astype("f4") * column_step, -0.999, 0.999)

    around = gather(habitat.open_water, cell)
    up, right = (jnp.where(offset < 0, jnp.int32(-1), jnp.int32(1)) for offset in (row, column))
    row_flow = column_flow = total_weight = jnp.zeros_like(row)
    for by_rows, row_weight in ((0, 1 - jnp.abs(row)), (up, jnp.abs(row))):
        for by_columns, column_weight in ((0, 1 - jnp.abs(column)), (right, jnp.abs(column))):
            weight = jnp.where(is_open(around, by_rows, by_columns), row_weight * column_weight, 0.0)
            rows_there, columns_there = in_cell(habitat.beside(cell, by_rows, by_columns))
            row_flow, column_flow = row_flow + weight * rows_there, column_flow + weight * columns_there
            total_weight = total_weight + weight
    return row_flow / total_weight, column_flow / total_weight
