"""What is added to each field of each member."""

import math
from abc import ABC, abstractmethod

import numpy as np

import perturb
from obs.errors import InputError
from perturb.generator import stream
from perturb.recipe import boundary_weights
from svdenvar.ensemble import inflow
from svdenvar.ensemble.balanced import StaticDraws, refuse_unused
from svdenvar.ensemble.settings import PerturbSettings
from svdenvar.ensemble.storm import Storm
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.winds import Winds

_STORM_ROLES = ("height", "geopotential", "surface_pressure", "sea_level_pressure")

MOST_DRYING = 0.95  # the share of a moisture field that a perturbation may take away
USUAL_CELLS = 10.0
FEWEST_CELLS = 2.0
MOST_CELLS = 100.0
SHORTEST = 75e3  # metres: a storm's core
LONGEST = 1000e3  # metres: the errors of a synoptic forecast


def usual_length(state: State) -> float:
    """The default length, in cells: ten, unless that is far from the size of a forecast's errors."""
    if USUAL_CELLS * state.spacing > LONGEST:
        return max(LONGEST / state.spacing, FEWEST_CELLS)
    if 0 < USUAL_CELLS * state.spacing < SHORTEST:
        room = min(state.shape[1:]) / 4  # with fewer patterns across the grid, the members would all be alike
        return max(min(SHORTEST / state.spacing, room, MOST_CELLS), USUAL_CELLS)
    return USUAL_CELLS


class Increments(ABC):
    """What makes members of one domain's `state`.

    `names` are the fields that it changes, and `derived` those that the model's own relations then change.
    """

    def __init__(self, state: State, names: list[str]) -> None:
        self.state = state
        self.names = list(dict.fromkeys(names))
        _, derived = state.companions(self.names, set(state.variables))
        self.derived = [name for name in derived if name not in self.names]

    @abstractmethod
    def increment(self, name: str, member: int) -> np.ndarray:
        """A new array, which depends on the arguments alone."""

    def bounded(self, name: str, change: np.ndarray) -> np.ndarray:
        """The same array, cut so that some of any moisture is left."""
        if self.state.is_moisture(name):
            value = np.nan_to_num(self.state.read(name)).clip(0)
            np.maximum(change, -MOST_DRYING * value, out=change, casting="unsafe")
        return change

    def centred(self, name: str, change: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """An increment less the members' mean one. Moisture is scaled instead, which keeps it positive."""
        if not self.state.is_moisture(name):
            return change - mean
        value = np.nan_to_num(self.state.read(name))
        members_mean = value + mean  # a trace of rain can round to nothing in every member
        is_held = (value > 0) & (members_mean > 0)
        return (change - mean) * np.divide(value, members_mean, out=np.ones_like(value), where=is_held)


class Perturber(Increments):
    """Random fields, and a storm that is moved and scaled.

    With `open_sides` the members have boundary files of their own, so the perturbations reach the edge.
    """

    def __init__(
        self, state: State, settings: PerturbSettings, seed: int, cycle: int, workers: int, open_sides: bool = False
    ) -> None:
        self._seed, self._cycle, self._workers = seed, cycle, workers
        self._settings = random = settings.perturbation.to_the_edge() if open_sides else settings.perturbation
        is_auto = random.length == "auto"
        self._length = usual_length(state) if is_auto else state.in_cells(random.length, "perturbation.length")
        roles = {role: name for role, name in state.roles().items() if name in state.variables}
        theta = "potential_temperature" if "potential_temperature" in roles else "temperature"
        by_role = {"u": random.wind, "v": random.wind, theta: random.theta, "humidity": random.humidity}
        self._amounts = {roles[role]: amount for role, amount in by_role.items() if role in roles}
        self._relative = {roles["humidity"]} if "humidity" in roles else set()
        if state.roles_required:
            for role in (role for role, amount in by_role.items() if amount):
                state.require(state.roles()[role], "is to be perturbed. Set its amplitude to 0 to leave it out.")
        chosen = {state.resolve(word): amount for word, amount in random.fields.items()}
        self._amounts = {name: amount for name, amount in (self._amounts | chosen).items() if amount}
        self._relative -= chosen.keys()
        refuse_unused(random)
        self._static = StaticDraws(state, random, seed, cycle) if random.method == "static" else None
        if self._static:
            self._amounts = dict.fromkeys(self._static.names, 1.0)
            self._relative = set()

        moves_storm = settings.storm.position_km or settings.storm.strength
        self._winds = Winds(state) if moves_storm or random.nondivergent else None
        self.storm = None
        if moves_storm and self._winds:
            scalars = [roles[role] for role in (theta, "humidity", "pressure") if role in roles]
            followers, derived = state.companions(scalars, set(state.variables))
            scalars += followers
            scalars += [roles[role] for role in _STORM_ROLES if role in roles and roles[role] not in derived]
            self.storm = Storm(state, self._winds, list(dict.fromkeys(scalars)), settings.storm)
        elif settings.storm.model_fields_set - {"position_km", "strength"}:
            raise InputError("the storm settings have no effect without storm.position_km or storm.strength")
        super().__init__(state, [*self._amounts, *(self.storm.fields if self.storm else [])])
        self._faces = inflow.face_weights(state) if open_sides and not random.nondivergent else None
        self._outflows: dict[int, dict[str, np.ndarray]] = {}
        self._check()

    def _check(self) -> None:
        state, settings = self.state, self._settings
        if not self.names:
            raise InputError(
                f"there is nothing to perturb in {state.name}. Give a standard deviation for some of its fields "
                f"({', '.join(state.default_variables()[:8])}) as perturbation.fields.NAME."
            )
        if any(1 < size <= 2 * settings.boundary for size in state.shape[1:]):
            raise InputError(
                f"{state.name} is {state.shape[2]} x {state.shape[1]} cells, so perturbation.boundary = "
                f"{settings.boundary} leaves nothing to perturb"
            )
        if (
            settings.nondivergent
            and self._winds
            and self._amounts.get(self._winds.u) != self._amounts.get(self._winds.v)
        ):
            raise InputError("non-divergent winds need the same amplitude for u and v")
        if settings.profile is not None and len(settings.profile) != state.shape[0]:
            raise InputError(f"perturbation.profile has {len(settings.profile)} values, for {state.shape[0]} levels")
        if not self._static:
            self._generator(state.shape, 1)

    def _generator(self, shape: tuple[int, ...], std: float) -> perturb.Generator:
        settings, profile = self._settings, self._settings.profile
        if profile is not None and shape[0] != len(profile):  # a 2-D field, or one on full levels
            profile = [profile[self.state.lowest_level]] if shape[0] == 1 else [*profile, profile[-1]]
        vertical = {"vertical_weight": settings.vertical_weight, "vertical_length": settings.vertical_length}
        try:
            return perturb.Generator(shape, self._length, settings.method, std=std, profile=profile, **vertical)  # type: ignore[arg-type]
        except perturb.PerturbError as error:
            raise InputError(f"perturbation: {error}") from None

    def _noise(self, shape: tuple[int, ...], std: float, name: str, member: int, margin: int = 0) -> np.ndarray:
        generator = self._generator(shape, std)
        field = generator.draw(self._seed, member, variable=name, cycle=self._cycle, workers=self._workers)
        field *= self._interior(shape, margin)
        return field

    def _interior(self, shape: tuple[int, ...], margin: int = 0) -> np.ndarray:
        rows = self._settings.boundary + margin * (self._settings.boundary > 0)
        return np.outer(*(boundary_weights(size, rows, self._settings.taper) for size in shape[1:]))

    def _random(self, name: str, member: int) -> np.ndarray:
        shape, amount = self.state.variables[name].shape, self._amounts[name]
        if self._static:
            return self._static.draw(name, member) * self._interior(shape)
        winds = self._winds if self._settings.nondivergent else None
        if not winds or name not in (winds.u, winds.v):
            return self._noise(shape, amount, name, member)
        # The taper goes on the stream function, where it cannot make divergence.
        reach, (_, ny, nx) = winds.reach, self.state.shape
        std = amount / math.sqrt(-2 * math.expm1(-((reach / self._length) ** 2)))
        psi = self._noise((shape[0], ny + reach, nx + reach), std, "stream function", member, reach)
        return winds.from_stream_function(psi, name)

    def _outflow(self, member: int) -> dict[str, np.ndarray]:
        """The even divergence that takes out again what a member's random winds bring in through open sides."""
        roles = self.state.roles()
        if self._faces is None or not {roles["u"], roles["v"]} <= self._amounts.keys():
            return {}
        if member not in self._outflows:
            drawn = self._random(roles["u"], member), self._random(roles["v"], member)
            u, v = inflow.spreading(self.state.shape)
            rate = -inflow.net_inflow(drawn, self._faces) / inflow.net_inflow((u, v), self._faces)
            rate = rate.astype(np.float32)[:, None, None]
            self._outflows[member] = {roles["u"]: rate * u[:, :1], roles["v"]: rate * v[..., :1]}
        return self._outflows[member]

    def storm_draws(self, member: int) -> np.random.Generator:
        """Every field of a member, in every domain, gets the same shift and scale."""
        return stream(self._seed, self._cycle, member, "storm")

    def increment(self, name: str, member: int) -> np.ndarray:
        variable = self.state.variables[name]
        change = self._random(name, member) if name in self._amounts else np.zeros(variable.shape, np.float32)
        if name in self._outflow(member):
            change += self._outflow(member)[name]
        if name in self._relative:
            # A lognormal factor of mean one.
            profile = np.asarray(self._settings.profile or [1], np.float32)[: len(change), None, None]
            change -= (self._amounts.get(name, 0) * profile * self._interior(variable.shape)) ** 2 / 2
            np.expm1(change, out=change)
            change *= np.nan_to_num(self.state.read(name)).clip(0)
        if self.storm and name in self.storm.fields:
            moved = self.storm.increment(name, self.storm_draws(member))
            change += moved * self._interior(variable.shape)
        return self.bounded(name, change)
