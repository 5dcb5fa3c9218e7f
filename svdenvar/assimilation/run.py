"""One analysis. Every rank runs every step, and each step returns a frozen record."""

from contextlib import ExitStack

from svdenvar.assimilation.aligning import align
from svdenvar.assimilation.finishing import finish
from svdenvar.assimilation.job import Job, Journal
from svdenvar.assimilation.linearising import linearise
from svdenvar.assimilation.loops import next_loop
from svdenvar.assimilation.observing import observe
from svdenvar.assimilation.passes import solve
from svdenvar.assimilation.reading import read
from svdenvar.assimilation.records import Analysed, Departures, Inputs
from svdenvar.assimilation.result import Analysis
from svdenvar.assimilation.writing import write
from svdenvar.parallel.team import Team


def analyse(inputs: Inputs, team: Team, journal: Journal) -> tuple[Analysed, Departures]:
    """All that lies between reading and writing."""
    departures = observe(inputs, team, journal)
    departures = align(departures, inputs, team, journal)
    departures = linearise(departures, inputs, team, journal)
    loops = inputs.job.settings.analysis.outer_loops
    if loops > 1:
        journal.info(f"outer loop 1 of {loops}")
    increment = solve(inputs, departures, team, journal)
    analysed = finish(increment, departures, inputs, team, journal)
    for loop in range(2, loops + 1):
        journal.info(f"outer loop {loop} of {loops}")
        departures = (inputs.plan.next_loop or next_loop)(departures, analysed, inputs, team, journal)
        increment = solve(inputs, departures, team, journal, reuse=increment)
        analysed = finish(increment, departures, inputs, team, journal)
    return analysed, departures


def run(job: Job, team: Team, quiet: bool = False) -> Analysis:
    journal = Journal(speaks=team.rank == 0, quiet=quiet)
    with ExitStack() as files:
        inputs = read(job, files, team, journal)
        analysed, departures = analyse(inputs, team, journal)
        return write(analysed, departures, inputs, team, journal)
