"""The numerical section of Sughiyama, Nakashima and Kobayashi (arXiv:1806.00213), at its own size."""

from .agreement import report
from .experiment import run

__all__ = ["report", "run"]
