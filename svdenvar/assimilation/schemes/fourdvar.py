"""Incremental 4D-Var (Huang et al. 2009, Zhang et al. 2014): 3D-Var's B or the hybrid's, carried through a window."""

from svdenvar.assimilation.fourdvar.settings import FourDVarSettings
from svdenvar.assimilation.records import Plan
from svdenvar.assimilation.schemes import hybrid
from svdenvar.assimilation.schemes.scheme import Scheme
from svdenvar.configuration.sections import SharedSettings
from svdenvar.modelfiles.state import State


def plan(background: State, members: int, settings: SharedSettings) -> Plan:
    from svdenvar.assimilation.fourdvar import planning  # it brings the models, which no other scheme needs

    return planning.plan(background, members, settings)


SCHEME = Scheme(
    plan,
    needs_members=False,
    takes_members=True,
    reads=hybrid.SCHEME.reads,
    sections={**hybrid.SCHEME.sections, "fourdvar": FourDVarSettings},
)
