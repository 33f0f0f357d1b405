"""The atom-number plan: the general plan, told which device is which."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from bluesky.protocols import Movable, Readable
from bluesky.utils import MsgGenerator

from .._documents import OUTCOME
from ..campaign import Campaign, Repeat, Strategy, takes_goal
from ..inference import Model, ValueWithError
from ..plans._adaptive import AdaptiveRun
from ..plans._instruments import Instruments
from ..plans._model_choice import choose_model
from ..plans._per_step import PerStep
from . import CONTROLS

DEFAULT_MODEL = {"name": "Absorption", "arguments": {}}
RELEASED = {"atoms": False}


@takes_goal
def measure_atom_number(
    counter: Readable,
    vco: Movable,
    loader: Movable,
    *,
    model: Model | dict[str, Any] | None = None,
    monitor: Readable | None = None,
    controls: Mapping[str, Readable] | None = None,  # a queue server needs the type to find them
    shots: int | None = 30,
    strategy: str | Strategy = "adaptive",
    cost: Callable[..., Any] | dict[str, float] | str | None = None,
    continues: Any = None,
    fields: dict[str, str] | None = None,
    true_values: dict[str, Any] | None = None,
    patience: float = 60.0,
    lag: float = 3.0,
    md: dict[str, Any] | None = None,
    **goal: Any,
) -> MsgGenerator[ValueWithError]:
    """Measure an atom number by absorption, leaving the loader released however it ends.

    Parameters
    ----------
    counter
        A triggerable readable that counts photons; with `read_noise`, in real numbers.
    vco
        A movable and readable, in MHz of detuning.
    loader
        A movable and readable: true loads a fresh cloud each time, false none.
    model
        An `Absorption` model, a `Curve` over one, or a description of either. By default that of
        the run that this one continues, or of the devices' lab file, or else `Absorption()`.
        A dict of arguments changes those, and keeps the rest of the lab file's.
    monitor
        A readable for the probe's monitor, if the model has one. By default the lab file's.
    controls
        A device for each further control of the model, such as `{"hold": hold_time}`. They are
        set after the laser and before the loader. By default the lab file's.
    shots
        How many to take at most, those of a continued run included; None sets no limit. A shot
        is two exposures, or one with a monitor.
    **goal
    strategy
        "adaptive", "adaptive-split", "a-priori", "resonant-bayes", "resonant" or "detuned".
    cost
        What an exposure costs: a function of the controls, its text, or a dict such as
        `{"cloud": 6, "reference": 0.1}`. In a dict, `"hold": 1` adds 1 for each unit of that
        control. Settings that a strategy leaves free are then chosen by gain per unit of cost.
    continues
        A stored run, such as `db[-1]`, whose exposures and metadata this one starts from.
    fields
        The key to use for "outcome", "monitor", a control or "valid", where a device has several.
    true_values
        The reading that means true for "atoms" or "valid", or a list of them, as in
        `{"atoms": "MOT on"}`. By default 1, or a usual word such as "Loaded" or "Locked".
    patience
        Seconds to wait for a lost connection or lock.
    lag
        The longest wait, in seconds, for a reading to change after its trigger or move is done.
        0 takes each reading as it is.
    md
        Metadata for the start document.

    Returns
    -------
    The final estimate of the atom number, or of a curve's target, with its `findings`.

    Examples
    --------
    >>> from bluesky import RunEngine
    >>> from bluesky_symbayes import Absorption
    >>> from bluesky_symbayes.devices import soft_devices
    >>> model = Absorption(photons=(5, 40), dark=1.0)
    >>> counter, knobs = soft_devices(model, {"optical_depth": 3.04, "photons": 18}, seed=1)
    >>> RE = RunEngine(call_returns_result=True, context_managers=[])
    >>> plan = measure_atom_number(counter, knobs["detuning"], knobs["atoms"], model=model)
    >>> estimate = RE(plan).plan_result
    >>> abs(estimate.value - 258) < 3 * estimate.error
    True
    """
    chosen, earlier = choose_model(model, [counter, vco, loader], continues, DEFAULT_MODEL)
    instruments = _instruments(
        chosen, counter, vco, loader, monitor, controls, fields, true_values, patience, lag
    )
    goal |= {"shots": shots, "cost": _price(chosen, cost)}
    campaign = Campaign(chosen, strategy=strategy, continues=earlier, md=md, **goal)
    return (yield from AdaptiveRun(campaign, instruments, "measure_atom_number").plan())


@takes_goal
def atom_number_per_step(
    counter: Readable,
    vco: Movable,
    loader: Movable,
    *,
    shots: int | None = 30,
    model: Model | dict[str, Any] | None = None,
    monitor: Readable | None = None,
    controls: Mapping[str, Any] | None = None,
    strategy: str | Strategy = "adaptive",
    cost: Callable[..., Any] | dict[str, float] | str | None = None,
    fields: dict[str, str] | None = None,
    true_values: dict[str, Any] | None = None,
    patience: float = 60.0,
    lag: float = 3.0,
    **goal: Any,
) -> PerStep:
    """A `per_step` for Bluesky's `scan` and `grid_scan` that measures an atom number at each point.

    The run's `primary` stream has a row for each point, with the motors, `atom_number` and
    `atom_number_error`. The stream `exposures` keeps the raw exposures. The goals are those of one
    point.

    Parameters
    ----------
    counter, vco, loader
        As for `measure_atom_number`.
    **goal
    cost
        As for `measure_atom_number`.
    model, monitor, controls, strategy, fields, true_values, patience, lag
        As for `measure_atom_number`.

    Returns
    -------
    The function to give as `per_step=`.

    Examples
    --------
    >>> from bluesky import RunEngine
    >>> from bluesky.plans import scan
    >>> from ophyd.sim import motor
    >>> from bluesky_symbayes import Absorption
    >>> from bluesky_symbayes.devices import soft_devices
    >>> counter, knobs = soft_devices(Absorption(), {"optical_depth": 3, "photons": 18}, seed=1)
    >>> step = atom_number_per_step(counter, knobs["detuning"], knobs["atoms"], precision=0.2)
    >>> uids = RunEngine(context_managers=[])(scan([], motor, 0, 1, 3, per_step=step))
    """
    chosen, _ = choose_model(model, [counter, vco, loader], default=DEFAULT_MODEL)
    devices = counter, vco, loader, monitor, controls
    goal |= {"shots": shots, "cost": _price(chosen, cost)}
    return PerStep(
        partial(Repeat, chosen, strategy=strategy, **goal),
        partial(_instruments, chosen, *devices, fields, true_values, patience, lag),
    )


def _instruments(
    model: Model,
    counter: Any,
    vco: Any,
    loader: Any,
    monitor: Any,
    controls: Mapping[str, Any] | None,
    fields: Mapping[str, str] | None,
    true_values: Mapping[str, Any] | None,
    patience: float,
    lag: float,
) -> Instruments:
    """The devices in their roles. Those not given are the lab file's, which the counter knows."""
    labs = getattr(counter, "lab_devices", {})
    if monitor is not None and len(model.readings) == 1:
        raise ValueError(
            "monitor= needs a model that has one: Absorption(monitor=r), where the monitor sees "
            "r photons for each of the probe's"
        )
    if monitor is None and "monitor" in model.readings:
        monitor = labs.get("monitor")
    if not isinstance(controls := controls or {}, Mapping) or {*CONTROLS} & {*controls}:
        raise ValueError(f"controls is a dict of the model's further controls, not {controls!r}")
    further = {name: labs[name] for name in model.controls if name in labs} | dict(controls)
    # A sequencer reads its timings as it starts to load, so the loader is set last.
    ordered = {"detuning": vco} | {k: v for k, v in further.items() if k not in CONTROLS}
    ordered["atoms"] = loader
    first = model.readings[0]
    keys = {first if role == OUTCOME else role: key for role, key in (fields or {}).items()}
    detectors = [counter] if monitor is None else [counter, monitor]
    return Instruments(model, detectors, ordered, keys, true_values, RELEASED, patience, lag)


def _price(model: Model, cost: Any) -> Any:
    """A dict of prices as a function of the controls. Any other `cost` comes back as it is."""
    if not isinstance(cost, Mapping):
        return cost
    rates = {name: rate for name, rate in cost.items() if name not in ("cloud", "reference")}
    positive = all(isinstance(value, Real) and float(value) > 0 for value in cost.values())
    if len(cost) != len(rates) + 2 or not positive or not rates.keys() <= model.settable.keys():
        raise ValueError(
            f'cost needs "cloud" and "reference", and may have a control, all above zero; '
            f"not {dict(cost)}"
        )

    def price(**settings: Any) -> Any:
        fixed: Any = np.where(settings["atoms"], cost["cloud"], cost["reference"])
        return fixed + sum(rate * settings[name] for name, rate in rates.items())

    return price
