"""Advection by the day's currents, with the classical Runge-Kutta method."""

import jax.numpy as jnp
from jax import Array, lax

from ibm import coast
from ibm.arrays import SECONDS_PER_DAY, Scalar, gather, pytree
from ibm.coastline import Coastline
from ibm.fish import Position
from ibm.habitat import Fields, Habitat, is_open
from ibm.slide import slide

EAST, NORTH = "current_east_m_s", "current_north_m_s"
"""The currents go by these names among a day's fields."""

Flow = tuple[Array, Array]
"""A current, as the rows and the columns that it covers in a day."""


@pytree
class Currents:
    """Currents carry the fish. The paper's fish do not drift, so this is ours, and is off by default."""

    factor: Scalar
    coastline: Coastline

    def survey(self, today: Fields, habitat: Habitat) -> Flow:
        """Convert the day's currents, times the study's factor, from m/s to rows and columns a day."""
        metres = (jnp.asarray(today.others[name]) * (self.factor * SECONDS_PER_DAY) for name in (EAST, NORTH))
        return habitat.spacing.to_cells(*metres)

    def drift(self, flow: Flow, habitat: Habitat, start: Position, days: Array) -> tuple[Position, Array]:
        """Carry each fish through a step, sliding along any coast that it meets, and say whether it was blocked.

        With the flow `k1` at the fish, `k2` and `k3` at two trial midpoints, and `k4` at a trial end:

            move = dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

        Each fish splits the step into parts in which it goes a cell at most, so that a fine grid or a fast current
        costs time rather than accuracy.
        """
        flow = lax.stop_gradient(flow)

        def go_on(state: tuple[Position, Array, Array]) -> tuple[Position, Array, Array]:
            position, days_left, was_blocked = state
            slopes = [_flow_at(flow, habitat, position, 0.0, 0.0)]
            part = days_left / jnp.maximum(jnp.ceil(days_left * jnp.maximum(*map(jnp.abs, slopes[0]))), 1.0)
            for ahead in (part / 2, part / 2, part):
                slopes.append(_flow_at(flow, habitat, position, *(ahead * slope for slope in slopes[-1])))
            rows, columns = (part / 6 * (k1 + 2 * (k2 + k3) + k4) for k1, k2, k3, k4 in zip(*slopes, strict=True))
            position, meets_coast = coast.move(position, rows, columns, habitat)
            position, blocked = slide(position, rows, columns, meets_coast, habitat, self.coastline)
            return position, days_left - part, was_blocked | blocked

        first = start, days, jnp.zeros(days.shape, dtype=bool)
        end, _, blocked = lax.while_loop(lambda state: jnp.max(state[1]) > 0, go_on, first)
        return end, blocked


def _flow_at(flow: Flow, habitat: Habitat, origin: Position, rows: Scalar, columns: Scalar) -> Flow:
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
            rows_there, columns_there = gather(flow, habitat.beside(cell, by_rows, by_columns))
            row_flow, column_flow = row_flow + weight * rows_there, column_flow + weight * columns_there
            total_weight = total_weight + weight
    return row_flow / total_weight, column_flow / total_weight
