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
    """Where the forecasts and the analysis run."""

    kind: Literal["local", "slurm", "pbs"] = Field(
        default="local", description="on this machine, or as jobs of a batch system"
    )
    processes: int | None = Field(
        default=None, ge=1, description="forecasts at once; default: as many as fit here, or no limit in a batch system"
    )
    ranks: int = Field(default=1, ge=1, description="the MPI ranks of the analysis")
    memory: Bytes | None = Field(
        default=None, description='the limit of the analysis on a node, such as "8GB"; default: 70% of what is free'
    )
    queue_minutes: float = Field(default=360.0, gt=0, description="give up on a job that waits so long; inf for never")
    sbatch_options: list[str] = Field(default=[], description="slurm: sbatch's options for each forecast")
    srun_options: list[str] = Field(default=[], description="slurm: srun's options for the analysis")
    qsub_options: list[str] = Field(default=[], description="pbs: qsub's options for each forecast")
    analysis_qsub_options: list[str] = Field(default=[], description="pbs: qsub's options for the analysis")
    mpiexec_options: list[str] = Field(default=[], description="pbs: mpiexec's options for the analysis")
