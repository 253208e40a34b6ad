"""A numerical method ends with a status, and a failure raises by default."""

from dataclasses import dataclass


class ConvergenceError(RuntimeError):
    """A numerical method gave no answer. The message says why, and what to try.

    The command then exits with status 3. A fit returns instead of raising if it is given `throw=False`.

    Example:
        >>> import smoltsim
        >>> from jax.scipy.stats import norm
        >>> sd = smoltsim.Parameter(5.0, transform="log")
        >>> try:  # one fish that is exactly at the mean: the sd shrinks without end
        ...     smoltsim.fit_likelihood(lambda p: -norm.logpdf(87.0, 87.0, p["sd"]), {"sd": sd}, starts=1)
        ... except smoltsim.ConvergenceError as error:
        ...     print(str(error).partition(":")[0])
        The fit did not converge
    """


@dataclass(frozen=True)
class Status:
    """A status says whether a method converged, with advice for the user."""

    converged: bool
    advice: str = ""

    def raise_if_failed(self) -> None:
        if not self.converged:
            raise ConvergenceError(self.advice)
