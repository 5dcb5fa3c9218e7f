"""Deleting what a run made and no longer needs. Files that it did not make are left, and so are their folders."""

import re
import shutil
from contextlib import suppress
from pathlib import Path

from svdenvar.cycling.layout import Cycle, Run
from svdenvar.patterns import stamp

_NEST = r"(_d\d\d)?"
_STATE = rf"{_NEST}\.(nc|ctl|dat|grib)"
_PARTIAL = r"\.[0-9a-f]{12}\.partial"
_MEMBER = rf"member_\d{{3}}(_\d{{12}})?{_STATE}"
_BESIDE = r"(\.feedback\.nc|\.summary\.json|\.bias\.json|\.boundary\.nc|\.control\.npz)?"
_LOOPS = {"loops": rf"(analysis_\d+|boundary_\d+|run_\d+_f\d{{3}}){_STATE}{_BESIDE}"}
_MEMBERS = {"starts": rf"{_MEMBER}|boundary_\d{{3}}\.nc|template{_NEST}\.nc", "members": _MEMBER}
_ANALYSED = {"analysed": rf"(member|new)_\d{{3}}{_STATE}"}
_ANALYSIS = (
    _ANALYSED
    | _LOOPS
    | {
        "forecast": rf"f\d{{3,}}{_STATE}",
        ".": rf"analysis{_STATE}{_BESIDE}|rejected\.(feedback\.nc|summary\.json)"
        rf"|(observations|boundary|increment|restart){_NEST}\.nc|scores\.json|track\.atcf",
    }
)
_BACKGROUND = {".": rf"background(_\d{{12}})?{_STATE}"}


def _remove(folder: Path, names: dict[str, str]) -> None:
    for below, pattern in names.items():
        if not (folder / below).is_dir() or (folder / below).is_symlink():
            continue
        for path in (folder / below).iterdir():
            if re.fullmatch(f"{pattern}|{_PARTIAL}", path.name) and not path.is_dir():
                path.unlink()
        if below != ".":
            with suppress(OSError):
                (folder / below).rmdir()


def _remove_work(cycle: Cycle, pattern: str = "*") -> None:
    """The models' own folders, whose content is all ours or theirs."""
    for path in (
        *cycle.folder.glob(f"run/{pattern}"),
        *cycle.folder.glob(".svdenvar-partial-*"),
        *cycle.folder.glob(".boundary-*"),
    ):
        shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
    with suppress(OSError):
        (cycle.folder / "run").rmdir()


def remove_analysis(cycle: Cycle) -> None:
    _remove_work(cycle, "long*")
    _remove_work(cycle, "rerun*")
    _remove(cycle.folder, _ANALYSIS)


def remove_products(cycle: Cycle) -> None:
    _remove_work(cycle)
    for names in (_MEMBERS, _ANALYSIS, _BACKGROUND):
        _remove(cycle.folder, names)


def remove_cycle(cycle: Cycle) -> None:
    """The record goes last, so that a removal which is cut off is finished by the next."""
    remove_products(cycle)
    _remove(cycle.folder, {".": r"log\.jsonl|\.lock|report\.html"})
    (cycle.folder / "record.json").unlink(missing_ok=True)
    with suppress(OSError):
        cycle.folder.rmdir()


def tidy(run: Run) -> None:
    """Counting back from the newest finished cycle, which the next one starts from."""
    cycles, keep = run.cycles(), run.settings.operations
    keep_members = max(keep.keep_members, 1) if run.settings.perturbation.memory else keep.keep_members
    keep_members = max(keep_members, run.settings.impact_delay)  # their analyses are to be made again
    while cycles and not cycles[-1].finished:
        cycles.pop()
    for age, cycle in enumerate(reversed(cycles)):
        if age >= keep.keep_cycles:
            remove_cycle(cycle)
        elif age >= keep_members:
            _remove_work(cycle)
            _remove(cycle.folder, _MEMBERS | _LOOPS | (_ANALYSED if age else {}))
        else:
            _remove(cycle.folder, {"starts": _MEMBERS["starts"], ".": _PARTIAL})
            _remove_work(cycle, "*.lock")
    if kept := cycles[-keep.keep_cycles :]:
        oldest = stamp(kept[0].time - run.interval, "%Y%m%d%H%M")
        for path in (run.folder / "nature").glob("[0-9]" * 12 + ".nc"):
            if path.stem < oldest:
                path.unlink()


def remove_run(run: Run) -> None:
    for cycle in run.cycles():
        remove_cycle(cycle)
    _remove(
        run.folder,
        {
            "nature": r"\d{12}\.nc|run\.lock",
            "control": r"f\d{3,}\.nc|run\.lock",
            "start": r"(control|boundary|truth)\.nc|settings\.json",
        },
    )
