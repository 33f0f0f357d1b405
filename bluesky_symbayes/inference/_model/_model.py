"""A model: unknown parameters, controls, and the law of the outcome."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial, wraps
from typing import Any, Self, SupportsIndex, TypeVar

import numpy as np

from .._arrays import Array, Values
from .._formulas import Formula, FormulaLike, finite_number, suggestion
from .._outcomes import Broad, Joint, Outcome, broad_law
from .._tables import is_users_class
from ._controls import Control, Measured, read_setting
from ._parts import (
    MOST_UNKNOWNS_WITH_DRIFT,
    Derived,
    Drift,
    FrozenDict,
    Substitution,
    of_kind,
    rate_name,
    validated_rate,
    weighted_targets,
)
from ._symmetries import Symmetry
from ._validation import checked_share, monotonic_source, sample_points, validated

Constructor = TypeVar("Constructor", bound=Callable[..., None])

MOST_UNKNOWNS = 12  # past this, a sample of the posterior is too thin to vouch for
# The step of the Fisher information's central differences, as a part of the range in f. Their
# error goes as its square, and that of rounding as 1e-16 over it, so both are near 1e-10 or less.
STEP = 1e-6


def _then_frozen(constructor: Constructor) -> Constructor:
    """Freeze a model as its outermost constructor ends, so that a subclass may add to it."""

    @wraps(constructor)
    def build(model: "Model", /, *arguments: Any, **keywords: Any) -> None:
        constructor(model, *arguments, **keywords)
        if type(model).__init__ is build:
            model._freeze()

    return build  # type: ignore[return-value]


class Model:
    """What is unknown, what can be set, and how an outcome depends on both.

    A formula is text, such as `"rate * seconds + 0.5"`, or a NumPy function of the same names.
    Each is tried over the ranges at once, so that a mistake shows before the first shot. A
    function is written out as text where it can be, so that a run can store the whole model.

    A model cannot be changed once it is made: `replace` and `fix` make another.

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
        The control and its setting that make a reference exposure, such as `{"sample": False}`.
    needs_reference
        Whether a shot must include a reference exposure. By default it must, if there is one.
    typical
        A value for each parameter, in its unit, to simulate when no truth is given.
    assumptions
        Sentences for reports, on what the model takes for granted.
    bad_shots
        The share of exposures that say nothing, such as 0.03; or a range to infer it from, such as
        (0.001, 0.3), and it is then reported. `outcome` and `simulate` stay those of a good shot.

    Attributes
    ----------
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

    recipe: "partial[Model] | None" = None  # which makes a built-in model again
    drift: Mapping[str, Drift] = FrozenDict()
    curve: Substitution | None = None
    bad_shots: float | tuple[float, float] | None = None
    _frozen = False

    @_then_frozen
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
        bad_shots: float | Sequence[float] | None = None,
    ) -> None:
        self.parameters = of_kind("parameter", parameters, Symmetry, "a symmetry, such as Scale")
        self.controls = of_kind("control", controls or {}, Control, "a Range, Choice or Measured")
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
        self.targets = weighted_targets(target, self.parameters, self.derived)
        self.headline = headline or self.target
        self.bad_shots = self._validated_share(bad_shots)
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

        with np.errstate(all="ignore"):
            self.outcome = self._validated_outcome(outcome)
            self.formulas = {key: self._validated_derived(key) for key in self.derived}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__init__" in vars(cls):
            cls.__init__ = _then_frozen(cls.__init__)  # type: ignore[method-assign]

    def __setattr__(self, name: str, value: Any) -> None:
        self._check_writable(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._check_writable(name)
        super().__delattr__(name)

    def __repr__(self) -> str:
        parts = self.arguments or {**self.parameters, **self.controls}
        return f"{self.name or 'Model'}({', '.join(f'{k}={v!r}' for k, v in parts.items())})"

    def __getstate__(self) -> dict[str, Any]:
        # Formulas are pickled as their text, so another process needs none of the user's code.
        derived = {
            key: dataclasses.replace(
                self.derived[key], function=formula.written or formula.function
            )
            for key, formula in self.formulas.items()
        }
        return vars(self) | {"derived": derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._freeze()

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return (self.recipe, ()) if self.recipe else super().__reduce_ex__(protocol)

    @cached_property
    def settable(self) -> dict[str, Any]:
        """The controls that are not `Measured`."""
        return FrozenDict({k: c for k, c in self.controls.items() if not isinstance(c, Measured)})

    @cached_property
    def drift_rates(self) -> dict[str, Symmetry]:
        """The parameters that are inferred rates of drift. No one exposure depends on them."""
        rates = [walk.rate for walk in self.drift.values()]
        return FrozenDict({name: s for name, s in self.parameters.items() if name in rates})

    @cached_property
    def readings(self) -> tuple[str, ...]:
        """The names of an exposure's readings: "outcome" alone, or the keys of a dict of laws."""
        return self.outcome.readings

    @cached_property
    def reported(self) -> tuple[str, ...]:
        """The names of the parameters and the derived quantities, and an inferred `bad_shots`."""
        share = ["bad_shots"] * isinstance(self.bad_shots, tuple)
        return (*self.parameters, *self.derived, *share)

    @cached_property
    def target(self) -> str:
        """The first of the targets."""
        return next(iter(self.targets))

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """Those that a built-in model was made from. Any other model has none."""
        return FrozenDict(self.recipe.keywords if self.recipe else {})

    @cached_property
    def _units(self) -> dict[str, str]:
        units = {name: each.unit for name, each in (self.parameters | self.derived).items()}
        return dict.fromkeys(self.reported, "") | units

    @cached_property
    def _broad(self) -> tuple[Broad, ...]:
        """The law of each reading of a bad shot."""
        values = sample_points(self.parameters, self.controls)
        with np.errstate(all="ignore"):
            return tuple(broad_law(law, values) for law in self.outcome.parts.values())

    @cached_property
    def _sources(self) -> dict[str, str | None]:
        with np.errstate(all="ignore"):
            found = {key: monotonic_source(f, self.parameters) for key, f in self.formulas.items()}
        return dict.fromkeys(self.reported) | {name: name for name in self.parameters} | found

    @property
    def definition(self) -> dict[str, Any]:
        """The arguments of `Model` that make this one again, but for its name and any drift."""
        same = {key: getattr(self, key) for key in _ARGUMENTS if key != "name"}
        return same | {"target": self.targets}

    def replace(self, **changes: Any) -> Self:
        """Make a model that differs from this one in some arguments.

        It keeps any drift, and a curve unless the outcome is replaced. The headline follows a new
        target, and typical values go if they do not suit new parameters.

        Parameters
        ----------
        **changes
            Arguments of `Model`, each given whole, or a built-in model's own. After a change of
            the first kind a model is no longer built in, and loses its name and those arguments.
            `bad_shots` is of both kinds.

        Returns
        -------
        The new model.

        Examples
        --------
        >>> from bluesky_symbayes.models import Lifetime
        >>> Lifetime().replace(target="survival").headline
        'survival'
        >>> Lifetime().replace(trials=20).arguments["trials"]
        20
        """
        known = [*self.arguments, *_ARGUMENTS]
        for key in changes:
            if key not in known:
                hint = suggestion(key, known)
                raise TypeError(f"cannot replace {key!r}; this model's arguments are {known}{hint}")
        if "bad_shots" in changes:
            share = changes.pop("bad_shots")
            return self.replace(**changes)._with_bad_shots(share)
        if self.recipe and (own := {k: v for k, v in changes.items() if k in self.arguments}):
            others = {key: value for key, value in changes.items() if key not in own}
            return self.recipe(**own).replace(**others)  # type: ignore[return-value]
        if not changes:
            return self
        return self._rebuilt(changes, self.drift, None if "outcome" in changes else self.curve)

    def fix(self, /, **values: float) -> Self:
        """Make a model in which some parameters are known, and so neither estimated nor drifting.

        A derived quantity that then depends on no unknown is no longer reported.

        Parameters
        ----------
        **values
            The value of each such parameter, in its unit. It may lie outside the range.

        Returns
        -------
        The new model, with those numbers in its formulas.

        Examples
        --------
        >>> from bluesky_symbayes.models import Lifetime
        >>> Lifetime().fix(survival=0.9).outcome.formulas[0]
        '0.9 * exp(-wait / lifetime)'
        """
        if not values:
            return self
        constants = {name: self._constant(name, value) for name, value in values.items()}
        gone = {*values, *(walk.rate for name, walk in self.drift.items() if name in values)}
        unknowns = {name: s for name, s in self.parameters.items() if name not in gone}
        if not unknowns:
            raise ValueError(f"cannot fix {', '.join(values)}: a model needs an unknown")
        derived = {
            key: dataclasses.replace(self.derived[key], function=new.written or new.function)
            for key, old in self.formulas.items()
            if (new := old.substituted(constants)).takes_all or unknowns.keys() & new.names
        }
        reported = unknowns | derived
        for name in self.targets:
            if name not in reported:
                raise ValueError(
                    f"that would fix the target, {name}: choose another first, with "
                    "model.replace(target=...)"
                )
        changes = {
            "parameters": unknowns,
            "outcome": self.outcome._with_formulas(lambda old: old.substituted(constants)),
            "derived": derived,
            "headline": self.headline if self.headline in reported else None,
        }
        drift = {
            name: dataclasses.replace(walk, rate=values.get(str(walk.rate), walk.rate))
            for name, walk in self.drift.items()
            if name in unknowns
        }
        return self._rebuilt(changes, drift, self.curve and self.curve.fixed(constants))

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
        try:
            return self._units[name]
        except (KeyError, TypeError):
            raise self._unknown_quantity(name) from None

    def check_quantity(self, name: str) -> None:
        """Raise a ValueError unless the model reports this quantity.

        Parameters
        ----------
        name
            What should be a parameter or a derived quantity.
        """
        if name not in self.reported:
            raise self._unknown_quantity(name)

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
        if name == "bad_shots" and isinstance(self.bad_shots, tuple) and name not in values:
            raise ValueError("bad_shots does not follow from the parameters: ask for its estimate")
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
        try:
            return self._sources[name]
        except (KeyError, TypeError):
            raise self._unknown_quantity(name) from None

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
        settings = {}  # a loop is quicker than a comprehension, and every update comes here
        for name, value in controls.items():
            settings[name] = read_setting(name, known[name], value)
        return settings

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
        values = self._values(truth, controls)
        nudged, steps = [], []
        for name, symmetry in self.parameters.items():
            value = values[name]
            with np.errstate(all="ignore"):
                step = (STEP * symmetry.span + symmetry.finest_step) / abs(
                    symmetry.derivative(value)
                )
            step = np.clip(step, 1e3 * np.spacing(np.abs(value)), symmetry.high - symmetry.low)
            # At an end of the range, the other side may make no sense.
            below = np.maximum(value - step, np.minimum(value, symmetry.low))
            above = np.minimum(value + step, np.maximum(value, symmetry.high))
            nudged.append(({**values, name: below}, {**values, name: above}))
            steps.append(above - below)
        widths = np.stack(np.broadcast_arrays(*steps, *values.values())[: len(steps)], axis=-1)
        with np.errstate(all="ignore"):
            information = self.outcome.information(values, nudged)
        return information / (widths[..., :, None] * widths[..., None, :])

    def _freeze(self) -> None:
        state = vars(self)
        state |= {
            k: FrozenDict(v) for k, v in state.items() if k in _PUBLIC and isinstance(v, dict)
        }
        state["_frozen"] = True

    def _check_writable(self, name: str) -> None:
        # What a user's subclass adds is its own affair.
        if self._frozen and (name in _PUBLIC or not is_users_class(type(self))):
            raise AttributeError(
                f"cannot set {name}: a model cannot be changed, but model.replace(...) makes one "
                "that differs"
            )

    def _copy_with(self, **attributes: Any) -> Self:
        """A copy with these attributes, such as a name or a recipe. Nothing is checked."""
        state = {key: value for key, value in vars(self).items() if key not in _CACHED}
        twin = object.__new__(type(self))
        Model.__setstate__(twin, state | attributes)
        return twin

    def _with_bad_shots(self, bad_shots: Any) -> Self:
        share, recipe = self._validated_share(bad_shots), None
        if self.recipe:  # whose arguments name a share only if there is one
            arguments = {k: v for k, v in self.arguments.items() if k != "bad_shots"}
            recipe = partial(self.recipe.func, **arguments, **{"bad_shots": share} if share else {})
        return self._copy_with(bad_shots=share, recipe=recipe)

    def _validated_share(self, bad_shots: Any) -> float | tuple[float, float] | None:
        share = checked_share(bad_shots)
        if (
            isinstance(share, tuple)
            and "bad_shots" in self.parameters | self.derived | self.controls
        ):
            raise ValueError("the name 'bad_shots' is used twice in the model")
        return share

    def _rebuilt(
        self, changes: dict[str, Any], drift: Mapping[str, Drift], curve: Substitution | None
    ) -> Self:
        """With these arguments of `Model`, and those of the others that still apply."""
        kept: dict[str, Any] = self.definition | {
            "name": None if self.arguments else self.name,
            "needs_reference": self.needs_reference or not self.reference,
        }
        if "target" in changes:
            kept["headline"] = None
        rates = {w.rate: self.parameters[w.rate] for w in drift.values() if isinstance(w.rate, str)}
        if changes.get("typical"):
            changes = changes | {"typical": self._with_rates(changes["typical"])}
        if "parameters" in changes:
            new = of_kind("parameter", changes["parameters"], Symmetry, "a symmetry, such as Scale")
            new |= {name: symmetry for name, symmetry in rates.items() if name not in new}
            changes = changes | {"parameters": new}
            usual = {
                name: value
                for name, value in self.typical.items()
                if name in new
                if new[name] is self.parameters[name] or new[name].low <= value <= new[name].high
            }
            kept["typical"] = usual if len(usual) == len(new) else None
            kept["causes"] = {k: v for k, v in self.causes.items() if k.partition(" ")[0] in new}
        model = Model(**kept | changes)
        drift = model._validated_drift(drift)
        return self._copy_with(**vars(model), drift=drift, curve=curve, recipe=None)

    def _constant(self, name: str, value: Any) -> Formula:
        """A parameter's value as a formula, if its symmetry can take it."""
        if name not in self.parameters:
            known = list(self.parameters)
            raise ValueError(
                f"cannot fix {name!r}; the parameters are {known}{suggestion(name, known)}"
            )
        value, symmetry = finite_number(f"the value of {name}", value), self.parameters[name]
        with np.errstate(all="ignore"):
            if np.isnan(symmetry.f(np.float64(value))):
                raise ValueError(f"cannot fix {name} at {value:g}, which no {symmetry.kind} can be")
        return Formula(name, value)

    def _validated_drift(self, drift: Mapping[str, Drift]) -> dict[str, Drift]:
        if not drift:
            return {}
        taken = {*drift}

        def note(formula: Formula) -> Formula:
            taken.update(formula.names)
            return formula

        self.outcome._with_formulas(note)
        rates = set(map(rate_name, self.parameters)) - taken
        idle = {name: s for name, s in self.parameters.items() if name in rates}
        if len(self.parameters) - len(idle) > MOST_UNKNOWNS_WITH_DRIFT:
            raise ValueError(f"tracking takes up to {MOST_UNKNOWNS_WITH_DRIFT} unknowns")
        walks = {}
        for name, walk in drift.items():
            if name not in self.parameters:
                raise ValueError(
                    f"cannot track {name!r}; the parameters are {list(self.parameters)}"
                )
            rate = validated_rate(name, walk.rate, idle)
            walks[name] = Drift(rate, walk.relative, validated(walk.when, {}, self.controls))
        return walks

    def _unknown_quantity(self, name: Any) -> ValueError:
        hint = suggestion(str(name), self.reported)
        return ValueError(f"unknown quantity {name!r}; choose from {list(self.reported)}{hint}")

    def _with_rates(self, values: Values) -> dict[str, Any]:
        """With the prior's median for each inferred drift rate that is left out."""
        rates = self.drift_rates.items()
        return {**values, **{k: float(s.quantile(0.5)) for k, s in rates if k not in values}}

    def _values(self, truth: Values, controls: Values) -> dict[str, Any]:
        self._check_truth(truth := self._with_rates(truth))
        usual = {k: c.typical for k, c in self.controls.items() if isinstance(c, Measured)}
        parameters = {name: np.asarray(value, float)[()] for name, value in truth.items()}
        return parameters | self.settings({**usual, **controls})

    def _check_truth(self, truth: Values) -> None:
        if truth.keys() != self.parameters.keys():
            raise ValueError(f"give a value for each of {list(self.parameters)}, not {list(truth)}")

    def _check_names(self, outcome: Outcome) -> None:
        names = [*self.parameters, *self.controls, *outcome.noises, *self.derived]
        # A reading is stored beside the controls, so it may share a name with a parameter alone.
        names += [name for name in outcome.readings if outcome.several and name in self.controls]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"the name {name!r} is used twice in the model")
        self.check_quantity(self.headline)
        if self.headline == "bad_shots" and isinstance(self.bad_shots, tuple):
            raise ValueError("the headline must be a parameter or a derived quantity")

    def _validated_outcome(self, outcome: Outcome) -> Outcome:
        values = sample_points(self.parameters, self.controls)
        known = self.parameters, self.controls, outcome.noises
        outcome = outcome._with_formulas(lambda formula: validated(formula, *known))
        outcome = outcome.fitted_to(values)
        outcome.moments(values)
        return outcome

    def _validated_derived(self, name: str) -> Formula:
        values = sample_points(self.parameters, {})
        formula = validated(Formula(name, self.derived[name].function), self.parameters, {})
        formula.check_gives("number")
        if not (finite := np.isfinite(result := formula(values))).all():
            raise formula.refusal(values, result, finite, "must be finite")
        return formula


_ARGUMENTS = tuple(inspect.signature(Model).parameters)  # each is kept under its own name
_CACHED = {name for name, member in vars(Model).items() if isinstance(member, cached_property)}
_PUBLIC = {*_ARGUMENTS, "targets", "formulas", *(name for name in vars(Model) if name[0] != "_")}


def _unwrapped(drawn: Any) -> Any:
    return drawn if np.ndim(drawn) else np.asarray(drawn).item()
