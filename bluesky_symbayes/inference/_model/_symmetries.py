"""What ignorance of a parameter means: a function f in which it is uniform, and a range."""

import math
import re
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from .._arrays import Array, Values
from .._formulas import Formula, finite_number, function_of_one, ordered_ends, text_of
from .._tables import (
    Description,
    DescriptionError,
    Unwritable,
    is_users_class,
    kind_key,
    of_type,
    options_table,
    range_ends,
    table,
    under,
)
from ._numerical import Function, Integral, Monotonic, on_arrays, trial_points
from ._tabulated import TabulatedPrior, tabulated

_CALIBRATION_PRIOR = re.compile(r"exp\(-\(log\(x\) / [\d.e-]+\) ?\*\* ?2 / 2\) / x")


class _Informative(Protocol):
    """What `Symmetry.from_fisher` needs of a model, which is itself made of symmetries."""

    @property
    def target(self) -> str: ...
    @property
    def parameters(self) -> Mapping[str, "Symmetry"]: ...
    @property
    def fisher_information(self) -> Callable[..., Array]: ...


class Symmetry:
    """A parameter from `low` to `high` whose ignorance is uniform in `f`.

    Its estimate is f⁻¹(E[f]) and its loss Var[f]. `Location`, `Scale`, `Weight` and `Phase` are
    the usual cases.

    Parameters
    ----------
    low, high
        The ends of the range, in `unit`.
    f
        A monotonic function of the parameter: a NumPy function, or text such as "sqrt(x)".
    inverse, derivative
        Those of `f`, given in the same way. Where they are left out, they are found numerically.
    prior
        A frozen `scipy.stats` distribution, a density in the parameter itself, or an earlier
        `Estimate` or `Pooled`. It replaces the ignorance prior, and leaves the loss as it is.
    unit
        The unit's symbol, for tables and figures.
    systematic
        Whether all runs share this unknown, as they do a calibration. What it adds to any error
        bar is then given apart, and pooling runs does not average it away.

    Examples
    --------
    >>> mean_count = Symmetry(1, 100, "sqrt(x)")  # Jeffreys' choice for a Poisson mean
    >>> round(float(mean_count.quantile(0.5)), 2)
    30.25
    """

    kind = "symmetry"  # its key in a model's description
    # The keys that any kind may have, each an argument and an attribute; and those of this kind.
    _options = ("prior", "unit", "systematic")
    _own_keys: tuple[str, ...] = ("f", "inverse", "derivative", "density", "fisher")
    period: float | None = None

    def __init__(
        self,
        low: float,
        high: float,
        f: Function | str,
        inverse: Function | str | None = None,
        derivative: Function | str | None = None,
        *,
        prior: Any = None,
        unit: str = "",
        systematic: bool = False,
    ) -> None:
        self.low, self.high = ordered_ends("a range", low, high)
        points = trial_points(self.low, self.high)
        prior = tabulated(prior, self.low, self.high, self.period, unit)
        self.prior, self.unit = function_of_one("the prior", prior, points), unit
        if not isinstance(systematic, bool | np.bool_):
            raise ValueError(
                f"systematic is true or false, not {systematic!r}: the prior gives the error's size"
            )
        self.systematic = bool(systematic)
        self.definition: dict[str, Any] = {}  # what defines f, where `kind` does not say it all

        def read(key: str, source: Any, arguments: Array) -> Any:
            if source is not None and self.kind == Symmetry.kind:
                source = self.definition[key] = function_of_one(key, source, arguments)
            return source

        self.f: Function = read("f", f, points)
        levels = on_arrays("f", self.f, points)
        _check_monotonic(points, levels)
        self.inverse: Function = read("inverse", inverse, levels)
        self.derivative: Function = read("derivative", derivative, points)
        if inverse is None or derivative is None:
            numerical = Monotonic(self.f, self.low, self.high)
            self.inverse = self.inverse or numerical.inverse
            self.derivative = self.derivative or numerical.derivative
        # The engine's coordinate is the distance in f from the low end, so it keeps its digits.
        self._origin, self._sign = float(levels[0]), math.copysign(1, levels[-1] - levels[0])
        self.span = abs(float(levels[-1] - levels[0]))
        self.finest_step = 8 * float(np.spacing(np.abs(levels[[0, -1]]).max()))
        self._check_inverse_and_derivative()
        if prior is not None:
            self._quantile(np.array([0.5]))  # a prior that is no density is refused now

    @staticmethod
    def from_density(low: float, high: float, density: Any, **options: Any) -> "Symmetry":
        """Make the symmetry that has a given ignorance prior.

        Parameters
        ----------
        low, high
            The ends of the range, in the parameter's unit.
        density
            That prior: a function, its text, or a frozen `scipy.stats` distribution.
        **options
            `prior`, `unit` and `systematic`, as for any symmetry.

        Returns
        -------
        The symmetry whose f is the integral of the density.
        """
        ends = ordered_ends("a range", low, high)
        density = function_of_one("the density", density, trial_points(*ends))
        slope = getattr(density, "pdf", density)
        f = Integral("the density", slope, *ends)
        symmetry = Symmetry(*ends, f, derivative=slope, **options)
        symmetry.definition = {"density": density}
        return symmetry

    @staticmethod
    def from_fisher(model: _Informative, name: str | None = None, /, **fixed: Any) -> "Symmetry":
        """Make the symmetry of information geometry, which gives Jeffreys' prior.

        Parameters
        ----------
        model
            The model whose Fisher information is taken.
        name
            The parameter, by default the target. Its range, unit and `systematic` are kept.
        **fixed
            A value for each control and each other parameter, in its unit.

        Returns
        -------
        The symmetry whose f′ is the root of the Fisher information.
        """
        name = name or model.target
        if name not in model.parameters:
            raise ValueError(f"{name!r} is not a parameter: {list(model.parameters)}")
        old, density = model.parameters[name], partial(_root_of_information, model, name, fixed)
        density(np.array(old.at(old.span / 2)))  # names what is missing
        symmetry = Symmetry.from_density(
            old.low, old.high, density, unit=old.unit, systematic=old.systematic
        )
        symmetry.definition = {"fisher": {"model": model, "name": name, "fixed": fixed}}
        return symmetry

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.low:g}, {self.high:g})"

    @property
    def wraps(self) -> bool:
        """Whether the two ends of the range are one point."""
        return self.period is not None and self.span > self.period * (1 - 1e-9)

    def at(self, place: Any) -> Any:
        """Turn a place, the engine's coordinate, into a value.

        Parameters
        ----------
        place
            The distance in f from the low end of the range: 0 to `span`.

        Returns
        -------
        The parameter's value there, in its unit.
        """
        return self.inverse(self._origin + self._sign * place)

    def place(self, value: Any) -> Any:
        """Turn a value into a place, the engine's coordinate.

        Parameters
        ----------
        value
            Of the parameter, in its unit.

        Returns
        -------
        The distance in f from the low end of the range.
        """
        return self._sign * (self.f(value) - self._origin)

    def log_prior(self, values: Array) -> Array:
        """Work out the prior.

        Parameters
        ----------
        values
            Of the parameter, in its unit.

        Returns
        -------
        The log of the prior's density in f at each, up to a constant.
        """
        if self.prior is None:
            return np.zeros(values.shape)
        with np.errstate(all="ignore"):
            if hasattr(self.prior, "logpdf"):
                log_density = self.prior.logpdf(values)
            else:
                log_density = np.log(on_arrays("the prior", self.prior, values))
            log_density = log_density - np.log(np.abs(self.derivative(values)))
        return np.where(np.isfinite(log_density), log_density, -np.inf)

    def quantile(self, fractions: Any) -> Any:
        """Find quantiles of the prior.

        Parameters
        ----------
        fractions
            Probabilities, from 0 to 1.

        Returns
        -------
        The values, in the parameter's unit, below which these fractions of the prior lie.
        """
        fractions = np.asarray(fractions, float)
        return self.at(fractions * self.span) if self.prior is None else self._quantile(fractions)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draw from the prior.

        Parameters
        ----------
        rng
            A NumPy generator.
        size
            How many values to draw.

        Returns
        -------
        The values, in the parameter's unit.
        """
        return np.asarray(self.quantile(rng.random(size)))

    def quadrature(self, size: int) -> tuple[Array, Array]:
        """Make a Gauss–Legendre rule in f for averages over the prior.

        Parameters
        ----------
        size
            How many nodes it has.

        Returns
        -------
        Values of the parameter, and their weights, which add up to 1.
        """
        from scipy.special import roots_legendre

        nodes, weights = roots_legendre(size)
        ends = 0.0, self.span
        if self.prior is not None:
            ends = self.place(self._quantile(np.array([1e-12, 1 - 1e-12])))
        values = self.at(ends[0] + (nodes + 1) / 2 * (ends[1] - ends[0]))
        log_prior = self.log_prior(values)
        weights = weights * np.exp(log_prior - log_prior.max())
        return values, weights / weights.sum()

    def _quantile(self, fractions: Array) -> Any:
        prior = self.prior
        if not hasattr(prior, "ppf"):
            return self._prior_integral[0].inverse(fractions * self._prior_integral[1])
        if not hasattr(prior, "logpdf"):
            raise ValueError("a prior must be a continuous distribution, not a discrete one")
        # From the nearer tail, where the probabilities keep their digits.
        below, at = (prior.cdf, prior.ppf) if prior.cdf(self.low) < 0.5 else (prior.sf, prior.isf)
        first, last = below(self.low), below(self.high)
        if not abs(last - first) > 0:
            raise ValueError(f"the prior is zero all the way from {self.low:g} to {self.high:g}")
        return np.clip(at(first + fractions * (last - first)), self.low, self.high)

    @cached_property
    def _prior_integral(self) -> tuple[Monotonic, float]:
        if not callable(self.prior):
            raise ValueError(
                f"a prior is a frozen scipy.stats distribution or a density, not {self.prior!r}. "
                "An earlier run gives one as estimator.estimate(name) or analysis.pool(runs, name)."
            )
        integral = Integral("the prior", self.prior, self.low, self.high)
        return Monotonic(integral, self.low, self.high), integral.total

    def _check_inverse_and_derivative(self) -> None:
        places = self.span * np.array([0.2137, 0.5213, 0.8371])
        values = on_arrays("the inverse of f", self.at, places)
        slack = 1e-6 * self.span + self.finest_step
        if not (np.abs(self.place(values) - places) <= slack).all():
            raise ValueError("the inverse of f does not undo f")
        step = 1e-5 * self.span + 1e3 * self.finest_step
        rise = on_arrays("the derivative of f", self.derivative, values) * self._sign
        run = self.at(places + step) - self.at(places - step)
        if not (np.abs(rise * run / (2 * step) - 1) < 0.02).all():
            raise ValueError("the derivative of f does not match the slope of f")


class Location(Symmetry):
    """A parameter that a shift leaves as unknown as before: a line centre, an optical depth.

    Parameters
    ----------
    low, high
        The ends of the range, in `unit`.
    prior
        A frozen `scipy.stats` distribution, a density or an earlier `Estimate`, in place of the
        ignorance prior.
    unit
        The unit's symbol, for tables and figures.
    systematic
        Whether all runs share this unknown, as they do a calibration. What it adds to any error
        bar is then given apart, and pooling runs does not average it away.

    Examples
    --------
    >>> float(Location(-10, 10, unit="MHz").quantile(0.75))
    5.0
    """

    kind, _own_keys = "location", ()

    def __init__(
        self,
        low: float,
        high: float,
        *,
        prior: Any = None,
        unit: str = "",
        systematic: bool = False,
    ) -> None:
        super().__init__(
            low, high, np.positive, np.positive, _one, prior=prior, unit=unit, systematic=systematic
        )


class Scale(Symmetry):
    """A positive parameter in an arbitrary unit: a rate, a lifetime, a temperature.

    Parameters
    ----------
    low, high
        The ends of the range, in `unit`, both above zero.
    prior
        A frozen `scipy.stats` distribution, a density or an earlier `Estimate`, in place of the
        ignorance prior.
    unit
        The unit's symbol, for tables and figures.
    systematic
        Whether all runs share this unknown, as they do a calibration. What it adds to any error
        bar is then given apart, and pooling runs does not average it away.

    Examples
    --------
    >>> round(float(Scale(0.1, 1000, unit="s").quantile(0.5)), 6)  # each decade is as likely
    10.0
    """

    kind, _own_keys = "scale", ()

    def __init__(
        self,
        low: float,
        high: float,
        *,
        prior: Any = None,
        unit: str = "",
        systematic: bool = False,
    ) -> None:
        if ordered_ends("a range", low, high)[0] <= 0:
            raise ValueError(f"a scale is positive, so {low:g} to {high:g} cannot include zero")
        super().__init__(
            low, high, np.log, np.exp, _log_slope, prior=prior, unit=unit, systematic=systematic
        )


class Weight(Symmetry):
    """A share of a whole: an efficiency, a population. Its f is the logit.

    Parameters
    ----------
    low, high
        The ends of the range, strictly between 0 and 1.
    prior
        A frozen `scipy.stats` distribution, a density or an earlier `Estimate`, in place of the
        ignorance prior.
    unit
        The unit's symbol, for tables and figures.
    systematic
        Whether all runs share this unknown, as they do a calibration. What it adds to any error
        bar is then given apart, and pooling runs does not average it away.

    Examples
    --------
    >>> round(float(Weight(0.01, 0.99).quantile(0.5)), 6)
    0.5
    """

    kind, _own_keys = "weight", ()

    def __init__(
        self,
        low: float,
        high: float,
        *,
        prior: Any = None,
        unit: str = "",
        systematic: bool = False,
    ) -> None:
        low, high = ordered_ends("a range", low, high)
        if not (low > 0 and high < 1):
            raise ValueError(f"a weight lies strictly between 0 and 1, unlike {low:g} to {high:g}")
        from scipy.special import expit, logit  # late: SciPy is slow to load

        super().__init__(
            low, high, logit, expit, _logit_slope, prior=prior, unit=unit, systematic=systematic
        )


class Phase(Symmetry):
    """An angle. Its loss is 4 sin²(Δ/2), and its estimate the circular mean.

    Parameters
    ----------
    low, high
        The ends of the range, in `unit`: a whole turn, or a part of one.
    period
        The length of a turn, in `unit`: 360 for degrees.
    prior
        A frozen `scipy.stats` distribution, a density or an earlier `Estimate`, in place of the
        ignorance prior.
    unit
        The unit's symbol, for tables and figures.
    systematic
        Whether all runs share this unknown, as they do a calibration. What it adds to any error
        bar is then given apart, and pooling runs does not average it away.

    Examples
    --------
    >>> Phase(0, 360, period=360, unit="°").wraps
    True
    """

    kind, _own_keys = "phase", ("period",)
    period: float

    def __init__(
        self,
        low: float = -math.pi,
        high: float = math.pi,
        *,
        period: float = math.tau,
        prior: Any = None,
        unit: str = "rad",
        systematic: bool = False,
    ) -> None:
        self.period = finite_number("the period", period)
        low, high = ordered_ends("a range", low, high)
        if high - low > self.period * (1 + 1e-3):
            raise ValueError(f"a phase from {low:g} to {high:g} exceeds its period, {period:g}")
        if high - low > self.period * (1 - 1e-3):  # a whole turn, typed with a few digits of π
            high = low + self.period
        unit = "" if unit == "rad" and self.period != math.tau else unit
        super().__init__(
            low, high, np.positive, np.positive, _one, prior=prior, unit=unit, systematic=systematic
        )


def describe_symmetry(
    name: str, symmetry: Symmetry, describe_model: Callable[[Any], Description]
) -> Description:
    if is_users_class(type(symmetry)):
        raise Unwritable(f"the symmetry of {name} is a class of your own")
    described: Description = {symmetry.kind: [symmetry.low, symmetry.high]}
    if symmetry.period:  # a phase is in radians unless it says otherwise
        described |= {"period": symmetry.period, "unit": symmetry.unit}
    options = {key: getattr(symmetry, key) for key in symmetry._options}
    functions = symmetry.definition | {"prior": options.pop("prior")}
    described |= {key: value for key, value in options.items() if value}
    for key, function in functions.items():
        if key == "fisher":
            described[key] = function | {"model": describe_model(function["model"])}
        elif isinstance(function, TabulatedPrior):
            described[key] = function.describe()
        elif text := text_of(function):
            described[key] = text
        elif function is not None:
            raise Unwritable(f"the {key} of {name} cannot be written as text")
    if _is_calibration(name, described) and not described.pop("systematic", False):
        described["systematic"] = False
    return described


def read_as_systematic(name: str, described: Mapping[str, Any]) -> bool:
    """Whether the description of a parameter makes it systematic."""
    return bool(described.get("systematic", _is_calibration(name, described)))


def _is_calibration(name: str, described: Mapping[str, Any]) -> bool:
    """Whether it is a `Curve`'s factor. That is systematic unsaid, since format 2 never said so."""
    prior = str(described.get("prior"))
    return name.endswith("_calibration") and bool(_CALIBRATION_PRIOR.fullmatch(prior))


def read_symmetry(key: str, given: Any, read_model: Callable[[str, Any], _Informative]) -> Symmetry:
    if isinstance(given, Symmetry):
        return given
    classes: list[type[Symmetry]] = [*Symmetry.__subclasses__(), Symmetry]
    kinds = {cls.kind: cls for cls in classes if not is_users_class(cls)}
    kind = kind_key(key, given, kinds, "{ scale = [0.1, 100] }")
    options = options_table(key, given, (kind, *Symmetry._options, *kinds[kind]._own_keys))
    ends = range_ends(f"{key}.{kind}", options.pop(kind))
    for name in options.keys() & {"prior", "f", "inverse", "derivative", "density"}:
        if name == "prior" and isinstance(options[name], Mapping):
            table(f"{key}.prior", options[name], TabulatedPrior.known_keys)
            continue
        with under(f"{key}.{name}"):
            Formula(name, of_type(f"{key}.{name}", options[name], str, "a formula in quotes"))
    of_type(f"{key}.systematic", options.get("systematic", False), bool, "true or false")
    if read_as_systematic(key, options):
        options["systematic"] = True
    if kind == "symmetry" and len(options.keys() & {"f", "density", "fisher"}) != 1:
        raise DescriptionError(key, "a symmetry needs one of f, density and fisher")
    with under(key if options.keys() - {"unit", "systematic"} else f"{key}.{kind}"):
        if "fisher" in options:
            fisher = table(f"{key}.fisher", options["fisher"], ("model", "name", "fixed"))
            model = read_model(f"{key}.fisher.model", fisher.get("model"))
            fixed = table(f"{key}.fisher.fixed", fisher.get("fixed", {}))
            symmetry = Symmetry.from_fisher(model, fisher.get("name"), **fixed)
            symmetry.systematic = options.get("systematic", symmetry.systematic)
            return symmetry
        return (Symmetry.from_density if "density" in options else kinds[kind])(*ends, **options)


def _one(value: Any) -> Any:
    return 1.0 + 0 * value


def _log_slope(value: Any) -> Any:
    return 1 / value


def _logit_slope(value: Any) -> Any:
    return 1 / (value * (1 - value))


def _root_of_information(model: _Informative, name: str, fixed: Values, value: Any) -> Any:
    truth = {key: fixed[key] for key in model.parameters if key in fixed} | {name: value}
    controls = {key: setting for key, setting in fixed.items() if key not in truth}
    axis = list(model.parameters).index(name)
    return np.sqrt(model.fisher_information(truth, **controls)[..., axis, axis])


def _check_monotonic(points: Array, levels: Array) -> None:
    if not np.isfinite(levels).all():
        wrong = np.argmin(np.isfinite(levels))
        raise ValueError(f"f is {levels[wrong]:g} at {points[wrong]:g}; it must be finite")
    steps = np.diff(levels) * np.sign(levels[-1] - levels[0])
    rounding = 1e-12 * np.abs(levels).max()
    if levels[-1] == levels[0] or (steps < -rounding).any():
        raise ValueError(
            f"f is not monotonic from {points[0]:g} to {points[-1]:g}: it must rise all the way, "
            "or fall all the way"
        )
