"""A program compiles once however it is reached, and with the effort that its work calls for."""

import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy.special import expit

from fitting.core.device import Device, Effort
from fitting.core.likelihood import Likelihood
from fitting.core.terms import softplus


def test_a_program_that_was_started_is_traced_once_for_each_shape():
    shapes = []
    program = Device().program(lambda values: shapes.append(values.shape) or 2 * values, Effort.LEAST)
    program.start_compiling(np.zeros(2, "f4"))
    assert [program(np.ones(size, "f4")).sum() for size in (2, 3, 2)] == [4, 6, 4]
    assert shapes == [(2,), (3,)]


def test_long_work_gets_full_effort_and_compiles_once():
    def build(effort):
        return Likelihood.build(lambda values, _: values["x"] ** 2, {"x": 1.0}, device=Device(effort=effort))

    brief, full = build(Effort.LEAST), build(Effort.FULL)
    assert brief._hessian._options["xla_backend_optimization_level"] == 0
    assert brief.for_long_work()._hessian._options == brief.for_long_work()._value_and_gradient._options == {}
    assert brief.for_long_work()._hessian is brief.for_long_work()._hessian
    assert full.for_long_work()._hessian is full._hessian


def test_softplus_and_its_derivatives_hold_at_zero_and_far_out():
    logits = np.array([-800, -30, 0, 0.3, 30, 800])
    with jax.enable_x64(True):
        slope = jax.grad(softplus)
        found = jax.jit(jax.vmap(lambda logit: (softplus(logit), slope(logit), jax.grad(slope)(logit))))(logits)
    assert_allclose(found[:2], [np.logaddexp(0, logits), expit(logits)], rtol=1e-14)
    assert_allclose(found[2], expit(logits) * expit(-logits), atol=1e-15)
