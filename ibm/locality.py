"""Whether a process's survey of each cell depends on that cell alone.

If so, a gradient needs the ocean only where the fish were, which may be a thousandth of the grid. The answer comes from
the operations that JAX traces, so a user declares nothing. An operation that is not known here costs only time.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from ibm.habitat import Fields, Habitat
from ibm.model import survey_by
from ibm.trajectory import at_cells, without_currents

_CELL_BY_CELL = {
    *("add", "sub", "mul", "div", "rem", "neg", "abs", "sign", "pow", "integer_pow", "square", "sqrt", "rsqrt", "cbrt"),
    *("exp", "exp2", "expm1", "log", "log1p", "logistic", "erf", "erfc", "floor", "ceil", "round"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "xor", "is_finite", "min", "max", "clamp", "select_n"),
    *("convert_element_type", "broadcast_in_dim", "stop_gradient"),
    *("jit", "custom_jvp_call"),  # these only hold other operations
}


def has_local_survey(process: object, today: Fields, habitat: Habitat) -> bool:
    """Say whether the survey can be made from each cell's own values, without the currents."""
    trace = jax.make_jaxpr(lambda *inputs: survey_by(*inputs))
    today, grid_shape, one_cell = without_currents(today), habitat.on_shelf.shape, jnp.zeros(1, dtype=jnp.int32)
    try:
        on_grid = trace(process, today, habitat)
        at_fish = trace(*at_cells((process, today, habitat), grid_shape, one_cell))
    except (KeyError, IndexError, TypeError, ValueError):  # it asks for the currents, or for rows and columns
        return False
    if any(jnp.ndim(constant) for constant in on_grid.consts):
        return False  # an array from outside the process's fields would not be looked up at the fish
    is_cell_by_cell = all(_is_cell_by_cell(operation, grid_shape) for operation in _operations(on_grid.jaxpr))
    # The grid's size, as in `prey / prey.size`, is traced as a mere number.
    return is_cell_by_cell and _numbers(on_grid) == _numbers(at_fish)


def _is_cell_by_cell(operation: JaxprEqn, grid_shape: tuple[int, ...]) -> bool:
    shapes = {getattr(variable.aval, "shape", None) for variable in (*operation.invars, *operation.outvars)}
    return operation.primitive.name in _CELL_BY_CELL and shapes <= {(), grid_shape}


def _numbers(program: ClosedJaxpr) -> list[str]:
    """List the numbers that are written into a program. They are given as text, so that NaN equals NaN."""
    variables = [variable for operation in _operations(program.jaxpr) for variable in operation.invars]
    literals = [variable.val for variable in (*variables, *program.jaxpr.outvars) if isinstance(variable, Literal)]
    return [str(number) for number in (*program.consts, *literals)]


def _operations(program: Jaxpr) -> Iterator[JaxprEqn]:
    """Go through a program's operations, and those that are nested in them."""
    for operation in program.eqns:
        yield operation
        for parameter in operation.params.values():
            if isinstance(parameter, ClosedJaxpr):
                yield from _operations(parameter.jaxpr)
