"""Observations: the table, its readers and writers, operators and quality control."""

from obs.errors import InputError
from obs.operators import register_operator
from obs.readers import read
from obs.table import make_table
from obs.writers import write

__all__ = ["InputError", "make_table", "read", "register_operator", "write"]
