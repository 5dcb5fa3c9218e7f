"""Where an analysis goes, and the checks that it can go there, which are made before the work begins."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from obs.errors import InputError
from svdenvar import outputs
from svdenvar.assimilation.allowance import Allowance
from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.job import Job, bias_file_of, output_files
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.increments import check_increment
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.template import check_template
from svdenvar.parallel.team import Team
from svdenvar.patterns import member_paths

FEEDBACK_ROW = 120  # bytes
COPIES_TO_WRITE = 2  # of a member's fields, that a rank holds while it writes them from disk


@dataclass(frozen=True)
class Destination:
    workspace: Path | None  # in which the outputs are made; there is none without an output
    member_paths: list[Path]
    keeps_members: bool  # whether the members are analysed too, for those paths or for the result
    spill_folder: Path | None = None  # where their increments lie meanwhile, if not in memory


def make_workspace(job: Job, files: ExitStack) -> Path | None:
    if job.output is None:
        return None
    if not all(isinstance(given, Path) for given in job.backgrounds):
        raise InputError(
            "an output is a copy of the background's file, so the background must be a path. "
            "Otherwise leave it out, and use the result's to_xarray()."
        )
    outputs.check_targets(output_files(job.output), job.input_files)
    if job.settings.radiances.coefficients:
        outputs.check_targets([bias_file_of(job.output)], [Path(job.settings.radiances.coefficients)])
    return files.enter_context(outputs.workspace(job.output))


def open_template(job: Job, background: State, files: ExitStack) -> State | None:
    if not job.template:
        return None
    template = files.enter_context(ModelFile(job.template)).state(background.time)
    check_template(template, background)
    return template


def paths_of_members(job: Job, count: int, updates_members: bool) -> list[Path]:
    if not job.output_members:
        return []
    if not (updates_members and job.output):
        raise InputError('--output-members needs an output, and analysis.method = "lestkf"')
    return member_paths(job.output_members, count)


def place_members(job: Job, memory: Allowance, solver: int, team: Team) -> tuple[Allowance, Path | None]:
    """The allowance with the analysed members counted, and the folder that holds them if they are to lie on disk.

    They do if, on any node, they would take more than half of what the `solver`'s least bytes leave for its bands.
    """
    count = len(memory.ensemble.members)
    fits = all(team.allgather(2 * count <= memory.spare_copies(solver)))
    if fits or not job.output or count <= COPIES_TO_WRITE:
        return replace(memory, copies=memory.copies + count), None
    return replace(memory, copies=memory.copies + COPIES_TO_WRITE), job.output.parent


def check_spill(job: Job, memory: Allowance, nodes: int) -> None:
    """Refuse a disk with no room for each node's increments of the members, beside the members' outputs."""
    assert job.output
    members = memory.ensemble.members
    written = sum(member.copier.stored_bytes for member in members)
    outputs.check_space(job.output, nodes * len(members) * memory.one_copy + written)


def check_targets(job: Job, ensemble: Ensemble, members: list[Path], template: State | None, rows: int) -> None:
    background = ensemble.background
    if job.increment:
        check_increment(background)
    sources = {state.copier.path for state in ensemble.members if state.is_filed}
    if members and len(sources) < len(ensemble.members):
        raise InputError("the members' outputs are copies of their files, so each member needs a file of its own")
    if not job.output:
        return
    states = [job.output, *members]
    targets = [one for path in states for one in background.copier.files_of(path)]
    if job.increment:
        targets.append(job.increment)
    if len({path.resolve() for path in targets}) < len(targets):
        raise InputError("two of the outputs have the same name")
    outputs.check_targets(targets, [*job.input_files, background.copier.path, *sources])
    size = (template or background).copier.stored_bytes
    outputs.check_space(job.output, len(states) * size + FEEDBACK_ROW * rows)
