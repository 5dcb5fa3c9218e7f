"""The [launcher] section of a run's settings."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from obs.errors import InputError
from svdenvar.configuration.sections import Section
from svdenvar.parallel.memory import parse_size


def _size(value: Any) -> str:
    try:
        parse_size(value)
    except InputError:
        raise ValueError('should be a size such as "8GB"') from None
    return str(value)


Bytes = Annotated[str, PlainValidator(_size)]


class LauncherSection(Section):
    kind: Literal["local", "slurm", "pbs"] = "local"
    processes: int | None = Field(default=None, ge=1, description="forecasts at once; local default: fill the cores")
    ranks: int = Field(default=1, ge=1, description="of the analysis")
    memory: Bytes | None = Field(default=None, description="the analysis's limit on a node")
    queue_minutes: float = Field(default=360.0, gt=0, description="give up on a job that waits so long; inf for never")
    sbatch_options: list[str] = Field(default=[], description="slurm: for each forecast")
    srun_options: list[str] = Field(default=[], description="slurm: for the analysis")
    qsub_options: list[str] = Field(default=[], description="pbs: for each forecast")
    analysis_qsub_options: list[str] = Field(default=[], description="pbs: for the analysis")
    mpiexec_options: list[str] = Field(default=[], description="pbs: for the analysis")
