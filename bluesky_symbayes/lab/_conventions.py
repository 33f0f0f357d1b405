"""What a lab file leaves to its experiment: each device's role, what is plausible, and the plan."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Protocol, Self

from .._experiments import Conventions
from .._text import unknown_key
from .._units import conversion
from ..inference import Measured
from ._schema import LabFile

if TYPE_CHECKING:
    from ..inference import Model
    from ._devices import Devices


class Check(NamedTuple):
    """One line of the report.

    Parameters
    ----------
    result
        "ok", "warning" or "problem".
    key
        Where in the lab file to look.
    message
        What was found, and what to do.
    """

    result: Literal["ok", "warning", "problem"]
    key: str
    message: str


class ModelNames(Protocol):
    """What is known of a model before it is built, which takes a second."""

    @property
    def readings(self) -> tuple[str, ...]: ...

    @property
    def controls(self) -> Mapping[str, Any]: ...


class LabConventions(Conventions):
    """With any model, each reading and control has a table under [readings] or [controls]."""

    module = "_lab"
    tables: ClassVar[tuple[str, ...]] = ()  # of the experiment's own devices
    setters: ClassVar[Mapping[str, str]] = {}  # which of those sets which control

    @classmethod
    def of_lab(cls, settings: LabFile, model: ModelNames) -> Self:
        """Those of the model, unless the lab has borrowed a device from an experiment."""
        given = settings.device_tables().keys()
        lenders = (each for each in cls.of_experiments() if given & set(each.tables))
        return next(lenders, None) or cls.of(model)

    def roles(self, settings: LabFile, model: ModelNames) -> dict[str, str]:
        """The key of the table that each reading and control is to have, in the order of use."""
        controls = [name for name in settings.controls if name in model.controls]
        found = {name: f"readings.{name}" for name in model.readings}
        return found | {name: f"controls.{name}" for name in (*controls, *model.controls)}

    def role_mistakes(self, settings: LabFile, model: ModelNames) -> Iterator[tuple[str, str]]:
        """A reading or control with no device, a device with no use, and one of the wrong kind."""
        wanted, tables = self.roles(settings, model), settings.device_tables()
        for key in tables:
            if key not in wanted.values():
                yield key, self.why_unused(key, wanted, model)
        for name, key in wanted.items():
            if key not in tables:
                kind = "reading" if name in model.readings else "control"
                yield key, "is missing" + f": the model has the {kind} {name!r}" * ("." in key)
        for name, table in settings.controls.items():
            if name not in model.controls:
                continue
            measured = isinstance(model.controls[name], Measured)
            if not measured and table.value_pv:
                yield f"controls.{name}.value_pv", "the model sets this control: give setpoint_pv"
            if measured and table.setpoint_pv:
                yield f"controls.{name}.setpoint_pv", "the model only measures this: give value_pv"
            unit = model.controls[name].unit
            if table.unit and conversion(table.unit, unit) is None:
                ours = f"the model's {unit}" if unit else "a control that has no unit in the model"
                yield f"controls.{name}.unit", f"{table.unit} cannot be converted into {ours}"

    def why_unused(self, key: str, wanted: Mapping[str, str], model: ModelNames) -> str:
        """What to say of a table that is not among the `wanted`, which `roles` gave."""
        kind, _, name = key.partition(".")
        known = model.readings if kind == "readings" else model.controls
        if name in known:
            return f"[{wanted[name]}] already serves for {name}"
        advice = unknown_key(name, known).partition(";")[2]
        return f"the model has no such {kind.removesuffix('s')};{advice or ' it has none'}"

    def check_plausibility(self, settings: LabFile, model: "Model") -> Iterable[Check]:
        """The experiment's numbers that are wrong or odd. This needs no connection."""
        return ()

    def check_device(self, settings: LabFile, key: str, device: Any) -> Iterable[Check]:
        """The state of the device of one of `tables`, whose PVs are sound."""
        return ()

    def test_shot(self, model: "Model") -> dict[str, Mapping[str, Any]]:
        """The settings of each exposure of `check --move`, by the words that tell it apart."""
        return {"": {}}

    def check_shot(self, model: "Model", readings: list[dict[str, float]]) -> Iterable[Check]:
        """Whether those exposures gave what the model allows."""
        return ()

    def example(self) -> str:
        """The experiment's commented lab file, up to [catalog]."""
        raise NotImplementedError

    def example_devices(self, model: "Model") -> tuple[list[str], set[str]]:
        """The example's tables that suit a model, and the readings and controls that they serve."""
        return [], set()

    def plan(self, devices: "Devices", **options: Any) -> Any:
        """The plan that measures the lab's model."""
        from ..plans import adaptive_estimate

        model = options.pop("model", None)
        return adaptive_estimate(model, devices.detectors, devices.controls, **options)

    def plan_as_typed(self, model: "Model", devices: "Devices", options: str) -> str:
        """How to ask for that plan at the prompt."""
        return f"measure({options})"


def span_of(control: Any) -> tuple[float, float]:
    """The least and the greatest setting."""
    ends = getattr(control, "values", None) or (control.low, control.high)
    return float(min(ends)), float(max(ends))
