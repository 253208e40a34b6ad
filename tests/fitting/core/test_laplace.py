"""The Laplace approximation, against dense algebra and against models where it is exact."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import multivariate_normal, norm
from numpy.testing import assert_allclose
from scipy import linalg, optimize

from fitting.core.algebra import BlockTridiagonal
from smoltsim import InputError, Parameter, fit_likelihood

POSITIVE = Parameter(1.0, transform="log")
RNG = np.random.default_rng(1)
SITE = np.repeat(np.arange(8), 5)
Y = 2 + RNG.normal(0, 1.2, 8)[SITE] + RNG.normal(0, 0.7, 40)


def dense(matrix):
    count, size, _ = matrix.blocks.shape
    inner = linalg.block_diag(*matrix.blocks)
    for row, below in enumerate(np.asarray(matrix.below), start=1):
        rows, columns = slice(row * size, (row + 1) * size), slice((row - 1) * size, row * size)
        inner[rows, columns], inner[columns, rows] = below, below.T
    border = np.reshape(matrix.border, (count * size, matrix.corner.shape[0]))
    return np.block([[inner, border], [border.T, np.asarray(matrix.corner)]])


@pytest.mark.parametrize(("count", "size", "border"), [(5, 3, 2), (4, 1, 0), (1, 2, 1)])
def test_block_tridiagonal_algebra_matches_dense(count, size, border):
    def definite(*shape):
        root = RNG.normal(size=shape)
        return root @ root.mT + 20 * np.eye(shape[-1])

    parts = (
        definite(count, size, size),
        RNG.normal(size=(count - 1, size, size)),
        RNG.normal(size=(count, size, border)),
    )
    matrix = BlockTridiagonal(*parts, definite(border, border))
    whole, right = dense(matrix), RNG.normal(size=(count * size + border, 2))

    @jax.jit
    def work(matrix):
        factor = matrix.factor()
        return factor.log_determinant, factor.solve(right), factor.solve(right[:, 0]), factor.inverse()

    with jax.enable_x64(True):
        log_determinant, solved, first, inverse = jax.device_get(work(matrix))
    assert log_determinant == pytest.approx(np.linalg.slogdet(whole)[1])
    assert_allclose(np.c_[solved, first], np.linalg.solve(whole, right[:, [0, 1, 0]]))
    assert_allclose(dense(inverse), np.linalg.inv(whole) * (whole != 0), atol=1e-14)


def test_a_linear_mixed_model_is_fitted_exactly():
    def joint(p, y):
        return {
            "y": -norm.logpdf(y, p["mean"] + p["site"][SITE], p["sd"]),
            "sites": -norm.logpdf(p["site"], 0.0, p["sd_site"]),
        }

    def covariance(p):
        return p["sd"] ** 2 * np.eye(40) + p["sd_site"] ** 2 * (SITE[:, None] == SITE).astype(float)

    def marginal(p, y):
        return -multivariate_normal.logpdf(y, jnp.full(40, p["mean"]), covariance(p))

    def best_prediction(p):
        return (Y.reshape(8, 5).mean(axis=1) - p["mean"]) * p["sd_site"] ** 2 / (p["sd_site"] ** 2 + p["sd"] ** 2 / 5)

    parameters = {"mean": 0.0, "sd": POSITIVE, "sd_site": POSITIVE}
    mixed, exact = (
        fit_likelihood(joint, parameters, Y, random={"site": np.zeros(8)}),
        fit_likelihood(marginal, parameters, Y),
    )
    assert mixed.nll == pytest.approx(exact.nll, abs=1e-9)
    assert_allclose(mixed.table[["estimate", "se"]], exact.table[["estimate", "se"]], rtol=1e-4)

    predicted, p = exact.derive(best_prediction), exact.values
    se = np.sqrt(predicted["se"] ** 2 + 1 / (5 / p["sd"] ** 2 + 1 / p["sd_site"] ** 2))
    assert_allclose(mixed.random_effects[["estimate", "se"]], np.c_[predicted["estimate"], se], rtol=1e-4)
    assert_allclose(mixed.derive(lambda p: p["site"])["se"], se, rtol=1e-4)
    assert mixed.profile("sd_site").parameters["sd_site"].upper == pytest.approx(
        exact.profile("sd_site").parameters["sd_site"].upper, rel=1e-3
    )


def test_a_poisson_mixed_model_matches_a_numpy_laplace_and_its_finite_differences():
    counts = np.array([0.0, 3, 1, 14, 7, 0, 2, 40])

    def joint(p):
        return jnp.exp(p["mean"] + p["u"]) - counts * (p["mean"] + p["u"]) - norm.logpdf(p["u"], 0.0, p["sd"])

    def by_hand(mean, sd):
        u = np.array(
            [optimize.brentq(lambda u, y=y: np.exp(mean + u) - y + u / sd**2, -30, 30, xtol=1e-14) for y in counts]
        )
        rate = np.exp(mean + u)
        return np.sum(rate - counts * (mean + u) + (u / sd) ** 2 / 2 + np.log(1 + rate * sd**2) / 2)

    fit = fit_likelihood(joint, {"mean": -6.0, "sd": POSITIVE}, random={"u": np.zeros(8)})
    best, steps = np.array(list(fit.values.values())), 1e-3 * np.eye(2)
    hessian = [
        [sum(s * t * by_hand(*best + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 4e-6 for a in steps]
        for b in steps
    ]
    assert fit.nll == pytest.approx(by_hand(*best), abs=1e-8)
    assert_allclose(fit.covariance, np.linalg.inv(hessian), rtol=1e-3)
    with jax.enable_x64(True):
        slope = jax.jit(jax.grad(lambda sd: fit.nll_at({"mean": 0.0, "sd": sd})))(0.5)
    assert slope == pytest.approx((by_hand(0, 0.5 + 1e-6) - by_hand(0, 0.5 - 1e-6)) / 2e-6, rel=1e-6)


def test_effects_without_a_density_are_refused():
    with pytest.raises(InputError, match="own density is left out"):
        fit_likelihood(lambda p: (Y - p["mean"] - p["u"][0]) ** 2, {"mean": 0.0}, random={"u": np.zeros(2)})
