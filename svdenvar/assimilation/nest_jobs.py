"""Dividing a job that has the files of several domains into one job for each."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from obs.errors import InputError
from svdenvar.assimilation.errors import StaticSettings
from svdenvar.assimilation.fourdvar.settings import FourDVarSettings
from svdenvar.assimilation.job import Job
from svdenvar.assimilation.schemes import SCHEMES
from svdenvar.configuration.sections import SharedSettings
from svdenvar.modelfiles.domains import domain_path
from svdenvar.modelfiles.nests import by_domain, placement_of


class DomainJob(NamedTuple):
    domain: int
    parent: int | None  # None for the outermost of those given
    job: Job


def _named(given: Any) -> str:
    return str(given) if isinstance(given, Path) else "a Dataset"


def _parents_first(backgrounds: dict[int, list[Any]]) -> dict[int, int | None]:
    """Each domain's parent. The outermost has the lowest number, as in WRF."""
    stated = {domain: placement_of(files[0]).parent for domain, files in backgrounds.items()}
    outermost = min(stated)
    parents: dict[int, int | None] = {outermost: None}
    while children := [domain for domain in stated if domain not in parents and stated[domain] in parents]:
        parents |= {domain: stated[domain] for domain in children}
    for domain in stated:
        if domain not in parents:
            raise InputError(
                f"{_named(backgrounds[domain][0])} is of domain {domain}, whose parent is domain {stated[domain]}, and "
                f"no background links that to domain {outermost}. Give the parent's files too, or the nest's alone."
            )
    return parents


def _check_members(members: dict[int, list[Any]], backgrounds: dict[int, list[Any]]) -> None:
    for domain, files in members.items():
        if domain not in backgrounds:
            raise InputError(f"{_named(files[0])} is a member of domain {domain}, of which there is no background")
    for domain, files in backgrounds.items():
        if domain not in members:
            raise InputError(f"{_named(files[0])} is the background of domain {domain}, of which there is no member")


def _nest_settings(settings: SharedSettings, domain: int) -> SharedSettings:
    """A nest does not wrap round with its parent, and takes statistics of its own if they lie beside the parent's."""
    changes: dict[str, Any] = {}
    if settings.localization.periodic:
        changes["localization"] = settings.localization.model_copy(update={"periodic": []})
    window = settings.section(FourDVarSettings)
    if window.boundary or window.guess:
        guess = window.guess and str(domain_path(Path(window.guess), domain))
        changes["fourdvar"] = window.model_copy(update={"boundary": "", "guess": guess})  # its parent bounds it
    static = settings.section(StaticSettings)
    if static.file:
        own = domain_path(Path(static.file), domain)
        if own.exists():
            changes["static"] = static.model_copy(update={"file": str(own)})
    return settings.model_copy(update=changes)


def _nest_job(job: Job, domain: int) -> Job:
    def beside(path: Path | None) -> Path | None:
        return None if path is None else domain_path(path, domain)

    return replace(
        job,
        settings=_nest_settings(job.settings, domain),
        output=beside(job.output),
        template=beside(job.template),
        increment=beside(job.increment),
        output_members=job.output_members and str(domain_path(Path(job.output_members), domain)),
    )


def divide(job: Job) -> list[DomainJob]:
    """A job for each domain, parents before their nests; none if the backgrounds are all of one domain."""
    backgrounds = by_domain(job.backgrounds) if len(job.backgrounds) > 1 else {}
    if len(backgrounds) < 2:
        return []
    members = by_domain(job.members)
    scheme = SCHEMES[job.settings.analysis.method]
    if scheme.needs_members or (scheme.takes_members and members):
        _check_members(members, backgrounds)
    jobs = []
    for domain, parent in _parents_first(backgrounds).items():
        own = replace(job, backgrounds=backgrounds[domain], members=members.get(domain, []))
        jobs.append(DomainJob(domain, parent, own if parent is None else _nest_job(own, domain)))
    return jobs
