"""Whether a process's survey of each cell depends on that cell alone.

If so, a gradient needs the ocean only where the fish were, which may be a thousandth of the grid. The answer comes from
the operations that JAX traces, so a user declares nothing. An operation that is not known here costs only time.
"""

from collections.abc import Iterator

import jax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn

from ibm.habitat import Fields, Habitat
from ibm.model import Process
from ibm.trajectory import without_currents

_CELL_BY_CELL = {
    *("add", "sub", "mul", "div", "rem", "neg", "abs", "sign", "pow", "integer_pow", "square", "sqrt", "rsqrt", "cbrt"),
    *("exp", "exp2", "expm1", "log", "log1p", "logistic", "erf", "erfc", "floor", "ceil", "round"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    *("eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "xor", "is_finite", "min", "max", "clamp", "select_n"),
    *("convert_element_type", "broadcast_in_dim", "stop_gradient"),
    *("jit", "custom_jvp_call"),  # these only hold other operations
}


def has_local_survey(process: Process, today: Fields, habitat: Habitat) -> bool:
    """Say whether the survey can be made from each cell's own values, without the currents."""
    try:
        traced = jax.make_jaxpr(lambda process, *inputs: process.survey(*inputs))(
            process, without_currents(today), habitat
        )
    except KeyError:  # it asks for the currents
        return False
    allowed_shapes = {(), habitat.on_shelf.shape}
    # An array from outside the process's fields would not be looked up at the fish.
    has_other_arrays = any(jax.numpy.ndim(constant) for constant in traced.consts)
    return not has_other_arrays and all(
        operation.primitive.name in _CELL_BY_CELL
        and all(getattr(each.aval, "shape", None) in allowed_shapes for each in (*operation.invars, *operation.outvars))
        for operation in _operations(traced.jaxpr)
    )


def _operations(program: Jaxpr) -> Iterator[JaxprEqn]:
    for operation in program.eqns:
        yield operation
        for parameter in operation.params.values():
            if isinstance(parameter, ClosedJaxpr):
                yield from _operations(parameter.jaxpr)
