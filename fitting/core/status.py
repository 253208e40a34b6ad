"""How a numerical method ended."""

from dataclasses import dataclass


class ConvergenceError(RuntimeError):
    """A numerical method gave no answer. The message says why, and what to try."""


@dataclass(frozen=True)
class Status:
    converged: bool
    advice: str = ""

    def raise_if_failed(self) -> None:
        if not self.converged:
            raise ConvergenceError(self.advice)
