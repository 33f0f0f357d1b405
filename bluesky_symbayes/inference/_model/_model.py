"""A model: unknown parameters, controls, and the law of the outcome."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, SupportsIndex

import numpy as np

from .._arrays import Array, Values
from .._formulas import Formula, FormulaLike, finite_number, suggestion
from .._outcomes import Joint, Outcome
from ._controls import Control, Measured, read_setting
from ._information import fisher_matrix
from ._laws import with_formulas
from ._parts import Derived, Drift, Substitution, of_kind, weighted_targets
from ._symmetries import Symmetry
from ._trial import monotonic_source, trial_values, tried

MOST_UNKNOWNS = 12  # past this, a sample of the posterior is too thin to vouch for


class Model:
    """What is unknown, what can be set, and how an outcome depends on both.

    A formula is text, such as `"rate * seconds + 0.5"`, or a NumPy function of the same names.
    Each is tried over the ranges at once, so that a mistake shows before the first shot. A
    function is written out as text where it can be, so that a run can store the whole model.

    Parameters
    ----------
    parameters
        The symmetry and range of each unknown, such as `Scale(0.1, 100, unit="s")`.
    controls
        A `Range`, a `Choice` or `Measured` for each setting. There may be none.
    outcome
        The law of a reading, such as `Poisson(mean)`, or a dict of laws for several readings.
    target
        The quantity to estimate, a list of them, or a mapping to their weights in the loss.
    derived
        Formulas in the parameters, or `Derived` quantities, to estimate by name.
    headline
        The quantity that tables show and `precision` refers to. By default the first target.
    name
        For stored runs.
    advice
        Warnings about the design, which `Estimator.check` repeats.
    causes
        Sentences for findings, under "<parameter> above", "below", "rises", "falls" or "scatters".
    reference
        The control and its setting that make a reference exposure, such as `{"atoms": False}`.
    needs_reference
        Whether a shot must include a reference exposure. By default it must, if there is one.
    typical
        A value for each parameter, in its unit, to simulate when no truth is given.
    assumptions
        Sentences for reports, on what the model takes for granted.

    Attributes
    ----------
    settable
        The controls that are not `Measured`.
    readings
        The names of an exposure's readings: "outcome" alone, or the keys of a dict of laws.
    reported
        The names of the parameters and the derived quantities.
    curve
        For a `Curve`, the model that it was made from and the formulas put in; otherwise None.

    Examples
    --------
    >>> from bluesky_symbayes import Binomial, Model, Range, Scale, Weight
    >>> model = Model(
    ...     parameters={"lifetime": Scale(0.1, 100, unit="s"), "survival": Weight(0.05, 0.99)},
    ...     controls={"wait": Range(0, 20, unit="s")},
    ...     outcome=Binomial("survival * exp(-wait / lifetime)", trials=50),
    ...     target="lifetime",
    ... )
    >>> 0 <= model.simulate({"lifetime": 2.4, "survival": 0.87}, wait=1.0) <= 50
    True
    """

    def __init__(
        self,
        parameters: Mapping[str, Symmetry],
        controls: Mapping[str, Control] | None = None,
        outcome: Outcome | Mapping[str, Outcome] | None = None,
        target: str | Sequence[str] | Mapping[str, float] | None = None,
        *,
        derived: Mapping[str, FormulaLike | Derived] | None = None,
        headline: str | None = None,
        name: str | None = None,
        advice: Sequence[str] = (),
        causes: Mapping[str, str] | None = None,
        reference: Values | None = None,
        needs_reference: bool = True,
        typical: Mapping[str, float] | None = None,
        assumptions: Sequence[str] = (),
    ) -> None:
        self.parameters = of_kind("parameter", parameters, Symmetry, "a symmetry, such as Scale")
        self.controls = of_kind("control", controls or {}, Control, "a Range, Choice or Measured")
        self.settable = {k: c for k, c in self.controls.items() if not isinstance(c, Measured)}
        if not 0 < len(self.parameters) <= MOST_UNKNOWNS:
            raise ValueError(f"a model has 1 to {MOST_UNKNOWNS} unknowns, not {len(parameters)}")
        if isinstance(outcome, Mapping):
            outcome = Joint(of_kind("reading", outcome, Outcome, "a law, such as Poisson(mean)"))
        if not isinstance(outcome, Outcome):
            raise ValueError(f"the outcome must be a law, such as Poisson(mean), not {outcome!r}")
        self.derived = {
            key: value if isinstance(value, Derived) else Derived(value)
            for key, value in (derived or {}).items()
        }
        self.readings, self.reported = outcome.readings, (*self.parameters, *self.derived)
        self.targets = weighted_targets(target, self.parameters, self.derived)
        self.target = next(iter(self.targets))
        self.headline = headline or self.target
        self._check_names(outcome)

        self.name, self.causes = name, dict(causes or {})
        self.advice, self.assumptions = (
            (given,) if isinstance(given, str) else tuple(given) for given in (advice, assumptions)
        )
        self.reference = dict(reference or {})
        self.needs_reference = bool(needs_reference and self.reference)
        self.settings(self.reference, complete=False)
        self.typical = {k: finite_number(f"the typical {k}", v) for k, v in (typical or {}).items()}
        if self.typical:
            self._check_truth(self.typical)
        self.arguments: dict[str, Any] = {}  # those that a built-in model was made from
        self.recipe: Callable[[], Model] | None = None  # which makes a built-in model again
        self.drift: dict[str, Drift] = {}
        self.curve: Substitution | None = None

        with np.errstate(all="ignore"):
            self.outcome = self._tried_outcome(outcome)
            self.formulas = {key: self._tried_derived(key) for key in self.derived}
            self._sources = {
                key: monotonic_source(formula, self.parameters)
                for key, formula in self.formulas.items()
            }

    def __repr__(self) -> str:
        parts = self.arguments or {**self.parameters, **self.controls}
        return f"{self.name or 'Model'}({', '.join(f'{k}={v!r}' for k, v in parts.items())})"

    def __getstate__(self) -> dict[str, Any]:
        # Formulas are pickled as their text, so another process needs none of the user's code.
        derived = {
            key: replace(self.derived[key], function=formula.written or formula.function)
            for key, formula in self.formulas.items()
        }
        return vars(self) | {"derived": derived}

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return (self.recipe, ()) if self.recipe else super().__reduce_ex__(protocol)

    @property
    def definition(self) -> dict[str, Any]:
        """The arguments of `Model` that make this one again, but for its name and any drift."""
        same = (
            "parameters controls outcome derived headline advice causes reference "
            "needs_reference typical assumptions"
        )
        return {"target": self.targets} | {key: getattr(self, key) for key in same.split()}

    def unit(self, name: str) -> str:
        """The unit of a quantity.

        Parameters
        ----------
        name
            A parameter or a derived quantity.

        Returns
        -------
        Its unit's symbol, which is empty for a pure number.
        """
        self.check_quantity(name)
        return (self.parameters.get(name) or self.derived[name]).unit

    def check_quantity(self, name: str) -> None:
        """Raise a ValueError unless the model reports this quantity.

        Parameters
        ----------
        name
            What should be a parameter or a derived quantity.
        """
        if name not in self.reported:
            hint = suggestion(str(name), self.reported)
            raise ValueError(f"unknown quantity {name!r}; choose from {list(self.reported)}{hint}")

    def evaluate(self, name: str, values: Values) -> Any:
        """Work out a quantity from the parameters.

        Parameters
        ----------
        name
            A parameter or a derived quantity.
        values
            The parameters by name, as numbers or arrays.

        Returns
        -------
        The quantity, in its unit.
        """
        self.check_quantity(name)
        return self.formulas[name](values) if name in self.derived else values[name]

    def source_of(self, name: str) -> str | None:
        """Find the one parameter of which a quantity is a monotonic function.

        Parameters
        ----------
        name
            A parameter or a derived quantity.

        Returns
        -------
        That parameter's name, or None if there is no such parameter.
        """
        self.check_quantity(name)
        return self._sources.get(name, name)

    def settings(self, controls: Values, complete: bool = True) -> dict[str, Any]:
        """Check settings of the controls. A ValueError names a wrong one.

        Parameters
        ----------
        controls
            A setting, or an array of them, under each control's name.
        complete
            Whether every control must be there.

        Returns
        -------
        The settings as NumPy values, as the model's formulas get them.
        """
        known = self.controls
        if controls.keys() != known.keys():
            if unknown := [name for name in controls if name not in known]:
                raise ValueError(f"unknown control {unknown[0]!r}; the controls are {list(known)}")
            if complete:
                missing = ", ".join(name for name in known if name not in controls)
                raise ValueError(f"missing control: give a setting for {missing}")
        return {name: read_setting(name, known[name], value) for name, value in controls.items()}

    def simulate(self, truth: Values, /, rng: Any = None, **controls: Any) -> Any:
        """Draw the outcome of an exposure.

        Parameters
        ----------
        truth
            The value of each parameter, in its unit.
        rng
            A NumPy generator, or a seed.
        **controls
            The setting of each control. One that is `Measured` defaults to its typical value.

        Returns
        -------
        A number, or a dict of them for several readings; arrays where any input is an array.
        """
        readings = self.draw(truth, rng, **controls)
        return readings if self.outcome.several else readings["outcome"]

    def draw(self, truth: Values, /, rng: Any = None, **controls: Any) -> dict[str, Any]:
        """Draw the readings of an exposure, as `simulate` does, but always by name.

        Parameters
        ----------
        truth
            The value of each parameter, in its unit.
        rng
            A NumPy generator, or a seed.
        **controls
            The setting of each control. One that is `Measured` defaults to its typical value.

        Returns
        -------
        A number for each of `readings`; arrays where any input is an array.
        """
        drawn = self.outcome.draw(self._values(truth, controls), np.random.default_rng(rng))
        return {name: _unwrapped(reading) for name, reading in drawn.items()}

    def fisher_information(self, truth: Values, /, **controls: Any) -> Array:
        """Work out how much one exposure says about the parameters.

        Parameters
        ----------
        truth
            The value of each parameter, in its unit.
        **controls
            The setting of each control, or arrays of them.

        Returns
        -------
        The Fisher matrix in the last two axes, in the parameters' order and inverse units.
        """
        return fisher_matrix(self.outcome, self.parameters, self._values(truth, controls))

    def _values(self, truth: Values, controls: Values) -> dict[str, Any]:
        self._check_truth(truth)
        usual = {k: c.typical for k, c in self.controls.items() if isinstance(c, Measured)}
        parameters = {name: np.asarray(value, float)[()] for name, value in truth.items()}
        return parameters | self.settings({**usual, **controls})

    def _check_truth(self, truth: Values) -> None:
        if truth.keys() != self.parameters.keys():
            raise ValueError(f"give a value for each of {list(self.parameters)}, not {list(truth)}")

    def _check_names(self, outcome: Outcome) -> None:
        names = [*self.parameters, *self.controls, *outcome.noises, *self.derived]
        # A reading is stored beside the controls, so it may share a name with a parameter alone.
        names += [name for name in self.readings if outcome.several and name in self.controls]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the name {name!r} is used twice in the model")
        self.check_quantity(self.headline)

    def _tried_outcome(self, outcome: Outcome) -> Outcome:
        values = trial_values(self.parameters, self.controls)
        known = self.parameters, self.controls, outcome.noises
        outcome = with_formulas(outcome, lambda formula: tried(formula, *known))
        outcome = outcome.fitted_to(values)
        outcome.moments(values)
        return outcome

    def _tried_derived(self, name: str) -> Formula:
        values = trial_values(self.parameters, {})
        formula = tried(Formula(name, self.derived[name].function), self.parameters, {})
        formula.check_gives("number")
        if not (finite := np.isfinite(result := formula(values))).all():
            raise formula.refusal(values, result, finite, "must be finite")
        return formula


def _unwrapped(drawn: Any) -> Any:
    return drawn if np.ndim(drawn) else np.asarray(drawn).item()
