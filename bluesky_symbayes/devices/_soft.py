"""Devices with no EPICS: a simulation of any model, or a Python function that takes an exposure."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from ophyd import Kind, Signal
from ophyd.status import Status

from .._documents import EVENT_COLUMNS, OUTCOME
from .._readings import scalar, whole_if_near

if TYPE_CHECKING:  # devices alone should not wait for numba
    from ..inference import Model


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
        Called once for each exposure, with each setting as a keyword. It returns the outcome. If
        the model has several readings or a `Measured` control, it returns a dict of them all, in
        which a single reading is called "outcome". It is always called on the same thread, which
        is not the main one. An exception in it ends the run, which keeps its exposures and result.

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
        self._is_real = control.dtype.kind == "f"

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

    def __init__(self, model: Model, function: Callable[..., Any], controls: Any) -> None:
        super().__init__(model, controls)
        self._function = function
        # One worker: the repeat after a pause waits until the exposure under way has ended.
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="take_exposure")

    def trigger(self) -> Status:
        status, settings = Status(self), self._settings()
        status.runs_users_function = True  # so that the plan raises its exception as it is

        def expose() -> None:
            try:
                self.put(self._checked(self._function(**settings)))
            except Exception as error:
                status.set_exception(error)
            except BaseException as error:  # sys.exit(), which would leave the run waiting
                status.set_exception(RuntimeError(f"take_exposure raised {error!r}"))
            else:
                status.set_finished()

        self._worker.submit(expose)
        return status

    def _checked(self, returned: Any) -> Any:
        given = returned if isinstance(returned, Mapping) else {OUTCOME: returned}
        if given.keys() != self.kinds.keys():
            raise ValueError(
                f"take_exposure must return a dict of {list(self.kinds)}, not {returned!r}"
            )
        values: dict[str, Any] = {}
        for name, kind in self.kinds.items():
            value = whole_if_near(scalar(given[name])) if kind is int else scalar(given[name])
            if not isinstance(value, int if kind is int else Real):
                wanted = "a whole number" if kind is int else "a number"
                raise ValueError(f"take_exposure gave {given[name]!r} for {name}, not {wanted}")
            values[name] = value if kind is int else float(value)
        return values[OUTCOME] if self._is_one_number else values


def _field(name: str) -> str:
    return f"exposure_{name}" if name in EVENT_COLUMNS else name


def _finished(device: Signal) -> Status:
    status = Status(device)
    status.set_finished()
    return status
