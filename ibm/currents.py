"""Advection by the day's currents, with the classical Runge-Kutta method."""

import jax.numpy as jnp
from jax import Array, lax

from ibm import coast
from ibm.arrays import Scalar, gather, pytree
from ibm.coastline import Coastline
from ibm.fish import Position
from ibm.habitat import Fields, Habitat, is_open
from ibm.slide import slide

EAST, NORTH = "current_east_m_s", "current_north_m_s"
"""Their names among a day's fields."""

_SECONDS_PER_DAY = 86_400

Flow = tuple[Array, Array]
"""Rows and columns a day."""


@pytree
class Currents:
    factor: Scalar
    coastline: Coastline

    def survey(self, today: Fields, habitat: Habitat) -> Flow:
        metres = (jnp.asarray(today.others[name]) * (self.factor * _SECONDS_PER_DAY) for name in (EAST, NORTH))
        return habitat.spacing.to_cells(*metres)

    def drift(self, flow: Flow, habitat: Habitat, start: Position, days: Array) -> tuple[Position, Array]:
        """The position after a step's drift, which slides along any coast that it meets, and whether it was blocked.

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
    """Bilinear between the centres that are sea, at a point near the origin. Past the coast, it is the origin's."""
    row, column = origin.row_offset + rows, origin.column_offset + columns
    row_step, column_step = (jnp.clip(jnp.round(each), -1, 1) for each in (row, column))
    steps = row_step.astype(jnp.int32), column_step.astype(jnp.int32)
    is_sea = is_open(gather(habitat.open_water, origin.cell), *steps)
    cell = jnp.where(is_sea, habitat.beside(origin.cell, *steps), origin.cell)
    row, column = (
        jnp.clip(each - is_sea.astype("f4") * by, -0.999, 0.999)
        for each, by in ((row, row_step), (column, column_step))
    )

    around = gather(habitat.open_water, cell)
    up, right = (jnp.where(each < 0, jnp.int32(-1), jnp.int32(1)) for each in (row, column))
    totals = [jnp.zeros_like(row)] * 3
    for by_rows, row_weight in ((0, 1 - jnp.abs(row)), (up, jnp.abs(row))):
        for by_columns, column_weight in ((0, 1 - jnp.abs(column)), (right, jnp.abs(column))):
            weight = jnp.where(is_open(around, by_rows, by_columns), row_weight * column_weight, 0.0)
            values: tuple[Scalar, ...] = (*gather(flow, habitat.beside(cell, by_rows, by_columns)), 1.0)
            totals = [total + weight * value for total, value in zip(totals, values, strict=True)]
    return totals[0] / totals[2], totals[1] / totals[2]
