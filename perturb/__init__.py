"""Random fields with a stated variance, and horizontal correlation exp(-r^2 / L^2), on any grid."""

from perturb.generator import Generator, generate
from perturb.recipe import PerturbError

__all__ = ["Generator", "PerturbError", "generate"]
