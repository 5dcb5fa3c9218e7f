"""What the launchers share."""

from collections.abc import Sequence

Elsewhere = Sequence[str]  # the start of a command that runs svdenvar on the analysis's ranks
