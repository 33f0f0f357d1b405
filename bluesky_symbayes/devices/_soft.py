"""Devices with no EPICS: a simulation of any model, or a Python function that takes an exposure."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from ophyd import Kind, Signal
from ophyd.status import Status

from .._documents import EVENT_COLUMNS, OUTCOME, VALID
from .._readings import as_flag, scalar, whole_if_near
from ._worker import Worker

if TYPE_CHECKING:  # devices alone should not wait for numba
    from ..inference import Model

logger = logging.getLogger(__package__)


def soft_devices(
    model: Model, truth: Mapping[str, float], *, seed: int | None = None
) -> tuple[SoftDetector, dict[str, SoftControl]]:
    """A detector and the controls for `adaptive_estimate`, which behave as `model` says.

    Parameters
    ----------
    model
        The model to simulate. Every shot is good, even if it allows for bad ones.
    truth
        Each parameter's true value, in its unit. One that drifts starts there, and walks as the
        model says. An inferred rate of drift that is left out is drawn from its prior.
    seed
        For the random outcomes.

    Returns
    -------
    The detector, named "outcome", and a dict of the controls, each named as in the model. With
    several readings the detector has a field for each. A `Measured` control holds its typical
    value until another is `put`.

    Examples
    --------
    >>> from bluesky_symbayes import Absorption
    >>> detector, controls = soft_devices(Absorption(), {"optical_depth": 3, "photons": 18})
    >>> list(controls)
    ['detuning', 'atoms']
    """
    if {*truth, *model.drift_rates} != set(model.parameters):
        raise ValueError(
            f"truth needs a value for each of {list(model.parameters)}; it has {list(truth)}"
        )
    controls = {name: SoftControl(name, control) for name, control in model.controls.items()}
    return SoftDetector(model, truth, controls, seed), controls


def function_devices(
    model: Model, take_exposure: Callable[..., Any]
) -> tuple[FunctionDetector, dict[str, SoftControl]]:
    """A detector and the controls for `adaptive_estimate`, from a function that runs the lab.

    Parameters
    ----------
    model
        The model of the experiment.
    take_exposure
        Called once for each exposure, with each setting as a keyword. It returns the outcome, or a
        row as `Campaign.ingest` takes it: a dict of each reading ("outcome" if there is one), each
        `Measured` control, and any setting that was not as asked. A failed shot is None, NaN, or a
        row with `"valid": False`; it is stored, left out and taken again. The function is always
        called on the same thread, which is not the main one. An exception in it ends the run,
        which keeps its exposures and result.

    Returns
    -------
    The detector, and a dict of the controls.

    Examples
    --------
    >>> from bluesky import RunEngine
    >>> from bluesky_symbayes import Binomial, Model, Range, Scale
    >>> from bluesky_symbayes.plans import adaptive_estimate
    >>> model = Model(
    ...     {"lifetime": Scale(0.1, 100)}, {"wait": Range(0, 20)},
    ...     Binomial("exp(-wait / lifetime)", trials=50),
    ... )
    >>> def take_exposure(wait):  # yours would run the sequence, and count the atoms left
    ...     return round(50 * np.exp(-wait / 2.4))
    >>> RE = RunEngine(call_returns_result=True, context_managers=[])
    >>> plan = adaptive_estimate(model, *function_devices(model, take_exposure), shots=10)
    >>> round(RE(plan).plan_result.value, 1)
    2.4
    """
    if not callable(take_exposure):
        raise ValueError(f"take_exposure must be a function, not {take_exposure!r}")
    controls = {name: SoftControl(name, control) for name, control in model.settable.items()}
    return FunctionDetector(model, take_exposure, controls), controls


class SoftControl(Signal):
    """A control that arrives at once."""

    confirms_readings = True

    def __init__(self, name: str, control: Any) -> None:
        super().__init__(name=_field(name), value=control.at(np.zeros(1)).item(), kind=Kind.hinted)
        self._control, self._is_real = control, control.dtype.kind == "f"

    def describe(self) -> dict[str, Any]:
        described = super().describe()
        if self._control.dtype.kind == "U":
            described[self.name]["choices"] = list(self._control.values)
        elif self._control.dtype.kind == "i":  # the setting really used may lie between them
            described[self.name] = _real(described[self.name])
        return described

    def set(self, value: Any, **kwargs: Any) -> Status:
        self.put(float(value) if self._is_real else value)
        return _finished(self)


class _ExposureSignal(Signal):
    """Holds an exposure's one number, or a dict of them. `kinds` says which are counts."""

    confirms_readings = True

    def __init__(self, model: Model, controls: Mapping[str, Signal]) -> None:
        self.model, self.controls = model, dict(controls)
        self.kinds = {n: int if law.discrete else float for n, law in model.outcome.parts.items()}
        self.kinds |= {name: float for name in model.controls if name not in controls}
        zeros = {name: kind() for name, kind in self.kinds.items()}
        self._is_one_number = list(zeros) == [OUTCOME]
        value = zeros[OUTCOME] if self._is_one_number else zeros
        super().__init__(name=OUTCOME, value=value, kind=Kind.hinted)

    @property
    def hints(self) -> dict[str, Any]:
        return {"fields": list(map(_field, self.model.readings))}

    def read(self) -> dict[str, Any]:
        values = {OUTCOME: self.get()} if self._is_one_number else self.get()
        return {_field(n): {"value": v, "timestamp": self.timestamp} for n, v in values.items()}

    def describe(self) -> dict[str, Any]:
        dtypes = {int: "integer", float: "number"}
        return {
            _field(name): {"source": self.source_name, "dtype": dtypes[kind], "shape": []}
            for name, kind in self.kinds.items()
        }

    def read_configuration(self) -> dict[str, Any]:
        return {}

    def describe_configuration(self) -> dict[str, Any]:
        return {}

    def _settings(self) -> dict[str, Any]:
        return {name: control.get() for name, control in self.controls.items()}


class SoftDetector(_ExposureSignal):
    """Draws an outcome from the model at each trigger. Change `truth` to rehearse a fault."""

    def __init__(
        self, model: Model, truth: Mapping[str, float], controls: Any, seed: int | None
    ) -> None:
        from ..studies import ModelApparatus  # late, as the model is

        super().__init__(model, controls)
        self._apparatus = ModelApparatus(model, truth, seed)

    @property
    def truth(self) -> dict[str, float]:
        """Each parameter's value at the last exposure."""
        return self._apparatus.truth

    @truth.setter
    def truth(self, values: Mapping[str, float]) -> None:
        rates = {name: self.truth[name] for name in self.model.drift_rates}
        self._apparatus.truth = {**rates, **values}

    def trigger(self) -> Status:
        self.put(self._apparatus.simulate(**self._settings()))
        return _finished(self)


class FunctionDetector(_ExposureSignal):
    """Calls the user's function at each trigger, on a thread, so that the run can be paused."""

    shot_flag = f"{OUTCOME}_{VALID}"  # tells a plan which field is false for a failed shot

    def __init__(self, model: Model, function: Callable[..., Any], controls: Any) -> None:
        super().__init__(model, controls)
        self._function, self._valid = function, True
        # One worker: the repeat after a pause waits until the exposure under way has ended.
        self._worker, self._last = Worker("take_exposure"), _finished(self)

    def read(self) -> dict[str, Any]:
        flag = {"value": self._valid, "timestamp": self.timestamp}
        return super().read() | {self.shot_flag: flag}

    def describe(self) -> dict[str, Any]:
        described = {field: _real(key) for field, key in super().describe().items()}  # for NaN
        flag = {"source": self.source_name, "dtype": "boolean", "shape": []}
        return described | {self.shot_flag: flag}

    def trigger(self) -> Status:
        if not self._last.done:
            logger.warning("The last call of take_exposure has not returned. Waiting for it.")
        self._last = status = Status(self)
        settings = self._settings()
        status.runs_users_function = True  # so that the plan raises its exception as it is

        def expose() -> None:
            try:
                self._take(self._function(**settings), settings)
            except Exception as error:
                status.set_exception(error)
            except BaseException as error:  # sys.exit(), which would leave the run waiting
                status.set_exception(RuntimeError(f"take_exposure raised {error!r}"))
            else:
                status.set_finished()

        self._worker.submit(expose)
        return status

    def _take(self, returned: Any, asked: Mapping[str, Any]) -> None:
        """Hold what the function gave, and have the controls read as they were really set."""
        row = returned if isinstance(returned, Mapping) else {OUTCOME: returned}
        row = {key: scalar(value) for key, value in row.items()}
        blank = {key for key, value in row.items() if value is None or value != value}
        try:
            valid = as_flag(row.get(VALID, True)) and blank.isdisjoint(self.kinds)
        except ValueError as unclear:
            raise ValueError(f"take_exposure gave {VALID}, but {unclear}") from None
        if returned is None or (not isinstance(returned, Mapping) and blank):
            row, valid = {}, False  # whatever the model's readings are called
        if row.keys() - {*self.kinds, *asked, VALID} or (valid and self.kinds.keys() - row.keys()):
            raise ValueError(
                f"take_exposure must return a dict of {list(self.kinds)}, which may also have "
                f"{[*asked, VALID]}, not {returned!r}"
            )
        values = {name: self._number(name, row.get(name), valid) for name in self.kinds}
        used = {name: row[name] for name in asked if name in row and (valid or name not in blank)}
        for name, setting in self.model.settings(used, complete=False).items():
            if setting.ndim:
                raise ValueError(f"take_exposure gave {used[name]!r} for {name}, not one setting")
            used[name] = setting.item()
        for name, setting in {**asked, **used}.items():
            if self.controls[name].get() != setting:
                self.controls[name].put(setting)
        self._valid = valid
        self.put(values[OUTCOME] if self._is_one_number else values)

    def _number(self, name: str, given: Any, valid: bool) -> float:
        is_count = self.kinds[name] is int
        value = math.nan if given is None else whole_if_near(given) if is_count else given
        if not isinstance(value, int if is_count and valid else Real):
            wanted = "a whole number" if is_count else "a number"
            raise ValueError(f"take_exposure gave {given!r} for {name}, not {wanted}")
        return value if is_count and isinstance(value, int) else float(value)


def _real(key: Mapping[str, Any]) -> dict[str, Any]:
    """A field's description, with room for more than whole numbers."""
    if key["dtype"] != "integer":
        return dict(key)
    return {"source": key["source"], "dtype": "number", "shape": [], "precision": 0}


def _field(name: str) -> str:
    return f"exposure_{name}" if name in EVENT_COLUMNS else name


def _finished(device: Signal) -> Status:
    status = Status(device)
    status.set_finished()
    return status
