"""The atom-number plan: the general plan, told which device is which."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from bluesky.protocols import Movable, Readable
from bluesky.utils import MsgGenerator

from ..inference import Estimate, Model
from ..strategies import StandardEstimate, Strategy
from ._adaptive import adaptive_estimate


def measure_atom_number(
    counter: Readable,
    vco: Movable,
    loader: Movable,
    *,
    model: Model | dict[str, Any] | None = None,
    shots: int = 30,
    strategy: str | Strategy = "adaptive",
    precision: float | None = None,
    cost: Callable[..., Any] | dict[str, float] | None = None,
    budget: float | None = None,
    stop_on_finding: bool | Sequence[str] = False,
    continues: Any = None,
    fields: dict[str, str] | None = None,
    patience: float = 60.0,
    md: dict[str, Any] | None = None,
) -> MsgGenerator[Estimate | StandardEstimate]:
    """Measure an atom number by absorption, leaving the loader released however it ends.

    Parameters
    ----------
    counter
        A triggerable readable that counts photons.
    vco
        A movable and readable, in MHz of detuning.
    loader
        A movable and readable: true loads a fresh cloud each time, false none.
    model
        An `Absorption` model, or its arguments as a dict. By default `Absorption()`, or the
        model of the run that this one continues.
    shots
        How many to take at most, those of a continued run included. A shot is two exposures.
    strategy
        "adaptive", "adaptive-split", "a-priori", "resonant-bayes", "resonant" or "detuned".
    precision
        End once the atom number's relative error is this or less: 0.05 for 5%.
    cost
        What an exposure costs, as `{"cloud": 6, "reference": 0.1}` or a function of the controls.
        "adaptive-split" then chooses by gain per unit of cost.
    budget
        End once the exposures have cost this much.
    stop_on_finding
        End at the first finding, or at the first of a list of kinds.
    continues
        A stored run, such as `db[-1]`, whose exposures this one starts from.
    fields
        The key to use for "outcome", "detuning", "atoms" or "valid", where a device has several.
    patience
        Seconds to wait for a lost connection or lock.
    md
        Metadata for the start document.

    Returns
    -------
    The final estimate of the atom number.
    """
    if model is None and continues is None:
        model = {}
    if isinstance(model, Mapping) and "name" not in model:
        model = {"name": "Absorption", "arguments": model}
    return (
        yield from adaptive_estimate(
            model,
            counter,
            {"detuning": vco, "atoms": loader},
            shots=shots,
            strategy=strategy,
            precision=precision,
            cost=_cost_function(cost) if isinstance(cost, Mapping) else cost,
            budget=budget,
            stop_on_finding=stop_on_finding,
            continues=continues,
            fields=fields,
            park={"atoms": False},
            patience=patience,
            md={"plan_name": "measure_atom_number", **(md or {})},
        )
    )


def _cost_function(cost: Mapping[str, float]) -> Callable[..., Any]:
    positive = all(isinstance(value, Real) and value > 0 for value in cost.values())
    if set(cost) != {"cloud", "reference"} or not positive:
        raise ValueError(f'cost needs "cloud" and "reference", both above zero, not {dict(cost)}')
    return lambda atoms: np.where(atoms, cost["cloud"], cost["reference"])
