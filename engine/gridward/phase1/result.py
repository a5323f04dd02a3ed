"""Phase I hands its result on to phase II, to the run folder, and to itself after a restart."""

import json
from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gridward.arrays import Floats, Ints
from gridward.network import State
from gridward.network.set_points import SetPoints
from gridward.nlp.names import Route
from gridward.phase1.secure.explanation import Explanation
from gridward.recourse.response import Actions
from gridward.scoring import Objective

Method = Literal["default", "paper", "admm", "acopf"]
Ending = Literal[
    "", "converged", "stalled", "round limit", "time limit", "stopped", "failed solves"
]
_STATE_FIELDS = ("v", "theta", "b", "p", "q")
_IF_ANY_FIELDS = ("tap", "unsolved")
_ADDED_FIELDS = (
    "ending",
    "found",
    "has_unsecured",
    "failed_solves",
    "note",
)  # files of earlier releases lack these fields


@dataclass(frozen=True, eq=False)
class BaseSolution:
    """A base solution is phase I's best base case, with its prices and the state of the search."""

    state: State
    objective: Objective
    checked: int
    """This many contingencies were solved against `state`, and the objective counts those alone."""
    unsecured: State
    """The unsecured state is the optimum without contingencies, if `has_unsecured` is true."""
    prices: Floats
    """The marginal cost of load at each bus is in $/MWh."""
    security_share: Floats
    """Each contingency's share of the cost of security is in $/h."""
    in_admm: Ints
    """ADMM was given the contingencies at these positions."""
    actions: Mapping[int, Actions] = field(default_factory=dict)
    """Phase II starts from these actions, by contingency position, where phase I needed any."""
    ending: Ending = ""
    """The ending says why phase I ended. It is "" while phase I goes on, or if phase I did not make
    this base case."""
    search: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """These arrays record where the search stood, so that it can go on from there."""
    found: bool = True
    """No base case was found if `state` is a start or an unfinished iterate that does not
    balance."""
    has_unsecured: bool = False
    failed_solves: int = 0
    solves: Mapping[Route, int] = field(default_factory=dict)
    """The counts say how many nonlinear programs each solver solved."""
    note: str = ""
    """The note says why no base case was found."""
    set_points: SetPoints | None = None
    """Under the operator's rules, `state` is the power flow of these set points. None stands for
    the file's own."""
    explanation: Explanation | None = None

    @property
    def converged(self) -> bool:
        return self.ending == "converged"

    @property
    def ended_by_itself(self) -> bool:
        """Say whether the search ended without a time limit, a stop or failed solves."""
        return self.ending in ("converged", "stalled", "round limit")

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return the solution as plain arrays, for `numpy.savez`."""
        set_points = vars(self.set_points) if self.set_points else {}
        explained = {"explanation": np.array(json.dumps(self.explanation))}
        return {
            **{f"set.{name}": array for name, array in set_points.items()},
            **{f"solves.{route}": np.array(count) for route, count in self.solves.items()},
            **(explained if self.explanation else {}),
            **state_to_arrays(self.state, "state"),
            **state_to_arrays(self.unsecured, "unsecured"),
            **actions_to_arrays(self.actions, "actions"),
            **{f"search.{name}": array for name, array in self.search.items()},
            "objective": np.array(astuple(self.objective)),
            "checked": np.array(self.checked),
            "prices": self.prices,
            "pressure": self.security_share,
            "in_admm": self.in_admm,
            **{name: np.array(getattr(self, name)) for name in ("converged", *_ADDED_FIELDS)},
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "BaseSolution":
        """Rebuild a solution from the arrays of `to_arrays`, inferring what older files lack."""
        is_priced = np.nan_to_num(arrays["prices"]).any()
        got_further = (
            "search.unsecured_solved" in arrays or arrays["checked"] or arrays["converged"]
        )
        added: dict[str, Any] = {
            "ending": "converged" if arrays["converged"] else "",
            "has_unsecured": bool(is_priced and got_further),
        }
        added["solves"] = {
            name.removeprefix("solves."): int(arrays[name])
            for name in arrays
            if name.startswith("solves.")
        }
        if "set.p" in arrays:
            added["set_points"] = SetPoints(*(arrays[f"set.{f.name}"] for f in fields(SetPoints)))
        if "explanation" in arrays:
            added["explanation"] = Explanation.from_json(json.loads(arrays["explanation"].item()))
        return cls(
            **added | {name: arrays[name].item() for name in _ADDED_FIELDS if name in arrays},
            state=state_from_arrays(arrays, "state"),
            objective=Objective(*arrays["objective"].tolist()),
            checked=int(arrays["checked"]),
            unsecured=state_from_arrays(arrays, "unsecured"),
            prices=arrays["prices"],
            security_share=arrays["pressure"],
            in_admm=arrays["in_admm"],
            actions=actions_from_arrays(arrays, "actions"),
            search={
                name.removeprefix("search."): arrays[name]
                for name in arrays
                if name.startswith("search.")
            },
        )


def state_to_arrays(state: State, prefix: str) -> dict[str, NDArray[Any]]:
    arrays = {f"{prefix}.{each}": getattr(state, each) for each in _STATE_FIELDS + _IF_ANY_FIELDS}
    return {name: array for name, array in arrays.items() if array is not None}


def state_from_arrays(arrays: Mapping[str, NDArray[Any]], prefix: str) -> State:
    v, theta, b, p, q = (arrays[f"{prefix}.{name}"] for name in _STATE_FIELDS)
    tap, unsolved = (arrays.get(f"{prefix}.{name}") for name in _IF_ANY_FIELDS)
    return State(v, theta, b, p, q, tap=tap, unsolved=unsolved)


def actions_to_arrays(actions: Mapping[int, Actions], prefix: str) -> dict[str, NDArray[Any]]:
    every = [Actions(), *actions.values()]
    return {
        f"{prefix}.contingency": np.array(list(actions), np.int64),
        f"{prefix}.first": np.cumsum([len(each.position) for each in every]),
        f"{prefix}.position": np.concatenate([each.position for each in every]),
        f"{prefix}.value": np.concatenate([each.value for each in every]),
    }


def actions_from_arrays(arrays: Mapping[str, NDArray[Any]], prefix: str) -> dict[int, Actions]:
    contingency, first, position, value = (
        arrays[f"{prefix}.{name}"] for name in ("contingency", "first", "position", "value")
    )
    return {
        int(k): Actions(position[start:stop], value[start:stop])
        for k, start, stop in zip(contingency, first[:-1], first[1:], strict=True)
    }
