"""The first step: open and check every input, so that what must fail fails before the work begins."""

from contextlib import ExitStack

from svdenvar import outputs
from svdenvar.assimilation import destination, radiances, shaping
from svdenvar.assimilation.allowance import Allowance, default_limit
from svdenvar.assimilation.destination import Destination
from svdenvar.assimilation.ensemble import choose_fields, with_carried
from svdenvar.assimilation.job import Job, Journal, output_files
from svdenvar.assimilation.nest_gathering import gather
from svdenvar.assimilation.opening import open_states
from svdenvar.assimilation.records import Inputs, Plan
from svdenvar.assimilation.schemes import SCHEMES, choose_plan
from svdenvar.assimilation.tables import read_observations
from svdenvar.parallel.team import Team


def _copies(plan: Plan, team: Team) -> int:
    """How many times a node holds the background's analysed fields."""
    return 2 if team.spans_nodes and len(plan.passes) > 1 else 1  # see `passes`


def read(job: Job, files: ExitStack, team: Team, journal: Journal) -> Inputs:
    """`files` closes what is opened here."""
    settings = job.settings
    scheme = SCHEMES[settings.analysis.method]
    with journal.phase("read"):
        limit = job.memory or team.from_first_of_node(default_limit)
        workspace = team.from_first(destination.make_workspace, job, files)
        uses_members = scheme.needs_members or (scheme.takes_members and bool(job.members))
        if job.members and not uses_members:
            journal.warn(f'analysis.method is "{settings.analysis.method}", which does not use the members')
        with team.together():
            scratch = workspace if workspace and workspace.is_dir() else None  # another node may not see it
            background, members, slots = open_states(job, scratch, files, journal, uses_members)
            members, slots = gather(background, members, slots, scheme.updates_members, journal)
            ensemble = choose_fields(background, members, slots, settings, journal, centred=scheme.updates_members)
            plan = choose_plan(background, len(members), settings)
            if plan.alignment:
                ensemble = with_carried(ensemble, settings)
            analysed = [field.name for field in ensemble.fields]
            winds = shaping.chosen_winds(background, analysed, settings.analysis, plan.balances)
            member_paths = destination.paths_of_members(job, len(members), scheme.updates_members)
        journal.info(f"the scheme is {plan.name}. {plan.remark}".strip(". "), scheme=plan.name)
        template = team.on_first(destination.open_template, job, background, files)
        table = read_observations(job, ensemble, team, journal)
        rows = team.from_first(len, table)

        keeps_members = scheme.updates_members and bool(member_paths or not job.output)
        most_radiances = team.from_first(radiances.most_used, table, background, settings)
        memory = Allowance(limit, team.node_size, ensemble, rows, _copies(plan, team), most_radiances)
        solver = max(one.least_memory(memory) for one in plan.passes)
        spill_folder = None
        if keeps_members:
            memory, spill_folder = destination.place_members(job, memory, solver, team)
        with team.together():
            warning = memory.check(solver)
        if warning:
            journal.warn(warning)
        team.on_first(destination.check_targets, job, ensemble, member_paths, template, rows)
        if spill_folder:
            team.on_first(destination.check_spill, job, memory, len(team.node_sizes))
        if job.output:
            team.on_first(outputs.check_targets, output_files(job.output), plan.files)
            side_outputs = [one.beside(job.output) for one in plan.side_outputs]
            team.on_first(outputs.check_targets, side_outputs, [*job.input_files, *plan.files])
    to = Destination(workspace, member_paths, keeps_members, spill_folder)
    return Inputs(job, ensemble, plan, table, to, memory, winds, files)
