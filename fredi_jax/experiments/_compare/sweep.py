"""The networks of a comparison: which parameters are fixed, which vary, and what a seed draws."""

import functools
import inspect
import itertools
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike
from fredi_jax._network.channel import checked_channel
from fredi_jax._network.draw import draw_scenario
from fredi_jax._network.fields import COUNT, POSITIVE, checked
from fredi_jax._network.scenario import Scenario
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._compare.trials import Case
from fredi_jax.solvers._call import Call
from fredi_jax.solvers._plan import plan

Networks = Scenario | PathLike | Callable[[int], Scenario] | None

DEFAULT_UES = 24


def _keywords(function: Callable[..., Any]) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {one.name for one in parameters if one.kind is one.KEYWORD_ONLY}


# Each parameter goes to the one step that knows it.
_DRAWING = {"servers", "layout"}
_SIZING = {"ues", "load"}
_CHANNEL = {*(checked_channel({"eavesdropper_distance_m": 0}) or ())}
_NETWORK = _keywords(Scenario) | {"outage"}
_PLANNING = _keywords(plan) - _NETWORK - {"method", "progress", "seed"}
SOLVING = _PLANNING & _keywords(Call)
_WORDED = {"layout", "traces", "grid", "objective", "solver", "previous"}


def check_parameter(name: str) -> None:
    """Refuse what no step of a comparison knows."""
    check_choice("parameter", name, sorted(_DRAWING | _SIZING | _CHANNEL | _NETWORK | _PLANNING))


class Sweep:
    """Every combination of the varied values is a point, and a seed gives a network for each."""

    def __init__(
        self,
        networks: Networks,
        fixed: Mapping[str, Any],
        vary: Mapping[str, Iterable[Any]] | None,
        fading: bool,
    ) -> None:
        self.varied = _checked_values({} if vary is None else vary)
        self.fixed = {key: x for key, x in _given(fixed).items() if key not in self.varied}
        self.points = [
            dict(zip(self.varied, values, strict=True))
            for values in itertools.product(*self.varied.values())
        ]
        self.fading, self._load = fading, functools.cache(Traces.load)
        self._networks: Any = networks
        if isinstance(networks, str | os.PathLike):
            self._networks = Scenario.load(networks)
        self._check()

    def _check(self) -> None:
        named = self.fixed.keys() | self.varied.keys()
        for name in sorted(named):
            check_parameter(name)
            words = [x for x in self._values(name) if isinstance(x, str) and name not in _WORDED]
            if words:
                raise InputError(f"{name} takes numbers, but got {words[0]!r}.")
        for ues in self._values("ues"):
            checked("ues", ues, COUNT)
        for load in self._values("load"):
            checked("load", load, POSITIVE)
        if {"load", "server_capacity"} <= named:
            raise InputError("load and server_capacity both set the capacity. Give one of them.")
        if self._networks is not None and (drawing := sorted(named & _DRAWING)):
            raise InputError(
                f"{drawing[0]} is for drawn networks. Leave it out, or leave out the scenario."
            )

    def _values(self, name: str) -> list[Any]:
        return self.varied.get(name, [self.fixed[name]] if name in self.fixed else [])

    def cases(self, seed: int) -> list[Case]:
        """The draw of `seed`. Its points share places, fading and events as far as they can."""
        wholes: dict[tuple[Any, ...], Scenario] = {}
        cases = []
        for point in self.points:
            settings = self.fixed | _given(point)
            source = tuple(id(settings.get(key)) for key in (*_DRAWING, "traces"))
            if source not in wholes:
                wholes[source] = self._whole(seed, settings)
            searching, solving = _among(settings, _PLANNING - SOLVING), _among(settings, SOLVING)
            scenario = self._adjusted(wholes[source], seed, settings)
            cases.append(Case(scenario, searching, solving | {"seed": seed}))
        return cases

    def _whole(self, seed: int, settings: Mapping[str, Any]) -> Scenario:
        """The network with all the UEs that any point needs."""
        if self._networks is None:
            return draw_scenario(
                max(self._values("ues"), default=DEFAULT_UES),
                seed=seed,
                traces=self._pool(settings.get("traces", "mobilenet_v2")),
                **_among(settings, _DRAWING | {"prevalence"} & self.fixed.keys()),
            )
        given = self._networks(seed) if callable(self._networks) else self._networks
        if not isinstance(given, Scenario):
            raise InputError(
                f"The network of seed {seed} is a {type(given).__name__}. Give a Scenario, its "
                "file, or a function that returns a Scenario."
            )
        return given._overridden(traces=self._pool(settings.get("traces")))

    def _pool(self, source: Any) -> Any:
        return self._load(os.fspath(source)) if isinstance(source, str | os.PathLike) else source

    def _adjusted(self, whole: Scenario, seed: int, settings: Mapping[str, Any]) -> Scenario:
        changes = _among(settings, _NETWORK - {"traces"})
        if "outage" in changes:
            changes["max_outage"] = changes.pop("outage")
        if channel := _among(settings, _CHANNEL):
            changes["channel"] = {**changes.get("channel", whole.channel or {}), **channel}
        scenario = whole.replace(**changes) if changes else whole

        random = np.random.default_rng([seed, *b"compare"])
        order = random.permutation(len(whole.ue_names))
        if self.fading:
            scenario = _faded(scenario, random)
        if (ues := int(settings.get("ues", len(order)))) > len(order):
            raise InputError(f"ues is {ues}, but the scenario has only {len(order)} to take.")
        if ues < len(order):
            scenario = scenario._take(np.sort(order[:ues]))
        if "load" in settings:
            if not scenario.server_capacity.any():
                raise InputError(
                    "load scales the servers' capacity, but all have 0. Give them some."
                )
            shares = scenario.server_capacity / scenario.server_capacity.sum()
            capacity = shares * scenario.events.sum() / settings["load"]
            scenario = scenario.replace(server_capacity=capacity.round(9))
        return scenario

    def describe(self, seed: int) -> str:
        """What the draws are in words, with figures from that of `seed`."""
        if self._networks is None:
            words = "Each seed draws the UEs' places, fading and events."
        elif callable(self._networks):
            words = "Each seed has its own network."
        elif self.fading or any(n < len(self._networks.ue_names) for n in self._values("ues")):
            drawn = ["the UEs"] * bool(self._values("ues")) + ["Rayleigh fading"] * self.fading
            words = f"Each seed draws {' and '.join(drawn)} in the given scenario."
        else:
            words = (
                "Every seed has the same network, so only random methods vary. --ues or --fading "
                "would draw others from it, and without a scenario each seed draws a new one."
            )
        if "ues" not in self.varied:
            return words
        if self._values("load"):
            return f"{words} The servers' capacity grows with the UEs, to keep the load."
        words += " The servers stay as they are while the UEs vary"
        if self.varied.keys() & {"server_capacity", "servers"}:
            return f"{words}."
        total = self.cases(seed)[0].scenario.server_capacity.sum()
        return f"{words}, with a capacity of {total:.6g} in all."


def _given(settings: Mapping[str, Any]) -> dict[str, Any]:
    """None leaves a setting at its default, but as the step it asks for the exact search."""
    return {key: value for key, value in settings.items() if value is not None or key == "step"}


def _among(settings: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key in names}


def _checked_values(vary: Any) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping):
        raise InputError('vary must be a dict, such as {"server_capacity": [200, 400]}.')
    found = {}
    for name, values in vary.items():
        if isinstance(values, str) or not np.iterable(values) or not (listed := list(values)):
            raise InputError(f"{name} is to vary over {values!r}. Give a list of values.")
        listed = [x.item() if getattr(x, "ndim", None) == 0 else x for x in listed]
        if len(set(map(repr, listed))) < len(listed):
            raise InputError(f"{name} is to vary over {listed}. Give each value once.")
        found[str(name).replace("-", "_")] = listed
    return found


def _faded(scenario: Scenario, random: np.random.Generator) -> Scenario:
    """The scenario with its gains as the means of one draw of Rayleigh fading."""
    if scenario._drawn is not None:
        raise InputError(
            "A drawn network has its Rayleigh fading already. Leave fading out; without a "
            "scenario, each seed draws a new network."
        )
    gains = {key: getattr(scenario, key) for key in ("gain_db", "eavesdropper_gain_db")}
    return scenario.replace(
        **{key: x + 10 * np.log10(random.exponential(size=x.shape)) for key, x in gains.items()}
    )
