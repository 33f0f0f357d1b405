"""Soft ophyd devices that simulate any model, to try it in a RunEngine before hardware."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from ophyd import Kind, Signal
from ophyd.status import Status

if TYPE_CHECKING:  # devices alone should not wait for numba
    from ..inference import Model


def _finished(device: Signal) -> Status:
    status = Status(device)
    status.set_finished()
    return status


class SoftControl(Signal):
    """A control that arrives at once."""

    def set(self, value: Any, **kwargs: Any) -> Status:
        self.put(value)
        return _finished(self)


class SoftDetector(Signal):
    """Draws an outcome from the model at each trigger. Change `truth` to rehearse a drift."""

    def __init__(
        self,
        model: "Model",
        truth: Mapping[str, float],
        controls: Mapping[str, Signal],
        *,
        name: str,
        seed: int | None = None,
    ) -> None:
        super().__init__(name=name, value=0 if model.outcome.discrete else 0.0, kind=Kind.hinted)
        self.model, self.truth, self.controls = model, dict(truth), controls
        self._rng = np.random.default_rng(seed)

    def trigger(self) -> Status:
        settings = {name: control.get() for name, control in self.controls.items()}
        outcome = self.model.simulate(self.truth, rng=self._rng, **settings)
        self.put(outcome)
        return _finished(self)


def soft_devices(
    model: "Model", truth: Mapping[str, float], *, seed: int | None = None
) -> tuple[SoftDetector, dict[str, SoftControl]]:
    """A detector and the controls for `adaptive_estimate`, which behave as `model` says.

    `truth` gives each parameter's true value. The detector is named "outcome", and each control
    as in the model.
    """
    if set(truth) != set(model.parameters):
        raise ValueError(
            f"truth needs a value for each of {list(model.parameters)}; it has {list(truth)}"
        )
    controls = {
        name: SoftControl(
            name=name,
            value=control.at(np.zeros(1)).item(),
            kind=Kind.hinted,
        )
        for name, control in model.controls.items()
    }
    return SoftDetector(model, truth, controls, name="outcome", seed=seed), controls
