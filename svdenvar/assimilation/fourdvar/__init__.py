"""Incremental 4D-Var, through the built-in model's tangent linear and adjoint. `schemes.fourdvar` registers it."""
