"""The figure of an estimator: each number on it against one worked out by other means."""

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from scipy import stats

import bluesky_symbayes as sb
from bluesky_symbayes import Binomial, Choice, Gaussian, Location, Model, Poisson, Range, Scale
from bluesky_symbayes.callbacks import draw_fit, draw_joint
from tests.figures.reading import covered, curve, panels, points, scanned, words

X = np.linspace(0, 4, 12)
ERRORS = np.linspace(0.1, 0.4, 12)
RABI = Model(
    {"rabi": Scale(0.5, 2)},
    {"length": Range(0, 2), "detuning": Range(-2, 2, "MHz")},
    Binomial("0.02 + 0.9 * sin(pi * rabi * length)**2 / (1 + detuning**2)", 200),
)


def rabi(length, detuning):
    return 0.02 + 0.9 * np.sin(np.pi * 1.1 * length) ** 2 / (1 + detuning**2)


@pytest.fixture(scope="module")
def line():
    """A straight line through points with their own error bars, and its least-squares answer."""
    model = Model(
        {"slope": Location(-5, 5, unit="V/s"), "offset": Location(-5, 5)},
        {"x": Range(0, 40, "s"), "error": sb.Measured(0.2)},
        Gaussian("offset + slope * x", sigma="error"),
        "slope",
    )
    estimator = scanned(model, {"slope": 1.5, "offset": -1}, x=X, error=ERRORS)
    return estimator, *np.polyfit(X, estimator.history.outcomes, 1, w=1 / ERRORS, cov="unscaled")


def regions(axes):
    """For each mode, the outlines of its 95% and its 68% region."""
    sets = [c for c in axes.collections if isinstance(c, ContourSet) and not c.filled]
    return [[path.vertices for path in contours.get_paths()] for contours in sets]


def test_the_curve_band_points_and_residuals_are_those_of_least_squares(line):
    estimator, best, covariance = line
    found, y = panels(draw_fit(estimator)), estimator.history.outcomes
    main = found["Data and fit"]
    grid, level = curve(main)
    assert (grid[0], grid[-1]) == pytest.approx((0, 4))  # the data, and not all 40 s on offer
    assert level == pytest.approx(np.polyval(best, grid), abs=0.015)
    x, edge = main.collections[1].get_paths()[0].vertices.T
    sigma = np.sqrt(covariance[0, 0] * x**2 + 2 * covariance[0, 1] * x + covariance[1, 1])
    assert np.abs(edge - np.polyval(best, x)) == pytest.approx(sigma, rel=0.12)
    assert np.array(points(main)) == pytest.approx(np.array([X, y, y - ERRORS, y + ERRORS]))
    residuals = curve(found["residual (σ)"], "residual")[1]
    assert residuals == pytest.approx((y - np.polyval(best, X)) / ERRORS, abs=0.05)
    assert found["residual (σ)"].get_xlabel() == "x (s)"


def test_the_joint_posterior_is_the_ellipse_of_least_squares(line):
    estimator, best, covariance = line
    corner = draw_joint(estimator)
    (outlines,) = regions(corner.axes[-1])
    for outline, level in zip(outlines, (0.95, 0.68), strict=True):
        chi2 = np.einsum("ij,jk,ik->i", outline - best, np.linalg.inv(covariance), outline - best)
        assert np.sqrt(chi2) == pytest.approx(stats.chi2.ppf(level, 2) ** 0.5, rel=0.1)
    swapped = panels(draw_fit(estimator, joint=("offset", "slope")))["Joint posterior"]
    assert (swapped.get_xlabel(), swapped.get_ylabel()) == ("offset", "slope (V/s)")


@pytest.mark.slow
def test_separate_modes_keep_their_own_width():
    model = Model(
        {"a": Location(-3, 3), "b": Location(-3, 3)},
        {"x": Range(0, 1)},
        Gaussian("a**2 * x + a * b", 0.2),
        "a",
    )
    estimator = scanned(model, {"a": 1.5, "b": 0.7}, x=np.linspace(0, 1, 15))
    low, high = estimator.estimate().quantile([0.58, 0.92])  # 68% of the mode above zero
    modes = regions(draw_joint(estimator).axes[-1])
    assert len(modes) == 2
    for _, outline in modes:  # a 68% region reaches 1.51 σ
        assert np.ptp(outline[:, 0]) == pytest.approx(1.51 * (high - low), rel=0.15)


def test_single_shots_are_binned_and_every_one_is_counted():
    model = Model({"rate": Scale(0.2, 5)}, {"t": Range(0, 3)}, Binomial("exp(-rate * t)"))
    t = np.sort(np.random.default_rng(0).uniform(0, 3, 400))
    estimator = scanned(model, {"rate": 0.7}, t=t)
    found = panels(draw_fit(estimator))
    _, y, low, high = points(found["Data and fit"])
    assert 12 < len(y) < 30 and low.min() >= 0 and high.max() <= 1
    spans = np.array(found["Data and fit"].containers[0][2][0].get_segments())[:, :, 0]
    members = [(first - 1e-9 <= t) & (t <= last + 1e-9) for first, last in spans]
    assert (np.sum(members, axis=0) == 1).all()
    assert y == pytest.approx([estimator.history.outcomes[rows].mean() for rows in members])
    bars = np.array(found["exposures"].collections[0].get_segments())
    assert np.ptp(bars[:, :, 1], axis=1).sum() == 400


def test_trials_of_their_own_make_each_point_a_fraction():
    model = Model(
        {"lifetime": Scale(0.1, 100)},
        {"wait": Range(1e-2, 1e2, log=True), "loaded": sb.Measured(100)},
        Binomial("exp(-wait / lifetime)", trials="loaded"),
    )
    estimator = sb.Estimator(model)
    estimator.update_many([95, 0, 120, 4], wait=[0.1, 0.3, 1, 10], loaded=[100, 0, 200, 400])
    main = panels(draw_fit(estimator))["Data and fit"]
    assert points(main)[1] == pytest.approx([0.95, 0.6, 0.01]) and main.get_xscale() == "log"


@pytest.mark.slow
def test_two_controls_make_a_map_or_slices():
    rng = np.random.default_rng(0)
    settings = {"length": rng.uniform(0, 2, 90), "detuning": rng.uniform(-2, 2, 90)}
    estimator = scanned(RABI, {"rabi": 1.1}, **settings)
    mesh, dots = panels(draw_fit(estimator))["Data and fit"].collections
    corners = mesh.get_coordinates()
    middles = np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0) / 2
    assert np.abs(mesh.get_array() - rabi(*middles)).max() < 0.05
    assert np.abs(dots.get_array() - rabi(*dots.get_offsets().T)).max() < 0.15

    sliced = draw_fit(estimator, against="length")
    assert "moved along the fit to one value of detuning" in words(sliced) and not covered(sliced)
    main = panels(sliced)["Data and fit"]
    for index, name in enumerate(main.get_legend().get_texts()[:3]):
        x, y, *_ = points(main, index)
        assert np.abs(y - rabi(x, float(name.get_text().split()[1]))).max() < 0.13


def test_each_category_and_each_named_setting_has_its_own_points():
    model = Model(
        {"p": sb.Weight(0.01, 0.99)},
        {"basis": Choice("$X$", "Z")},
        sb.Categorical(
            lambda p, basis: [p * (basis == "Z") / 2, 0.5 - p * (basis == "Z") / 2, 0.5]
        ),
    )
    estimator = sb.Estimator(model)
    estimator.update_many([0, 0, 1, 2, 1, 2, 2, 2], basis=["Z"] * 4 + ["$X$"] * 4)
    found = panels(draw_fit(estimator))
    fractions = [points(found["Data and fit"], category)[1].tolist() for category in range(3)]
    assert fractions == [[0, 0.5], [0.25, 0.25], [0.75, 0.25]]
    assert [t.get_text() for t in found["residual (σ)"].get_xticklabels()] == ["$X$", "Z"]


@pytest.mark.slow
def test_with_no_control_each_reading_is_drawn_in_order_and_as_a_histogram():
    model = Model(
        {"rate": Scale(1, 100)}, {}, {"pmt": Poisson("rate"), "monitor": Poisson("9 * rate")}
    )
    counts = np.random.default_rng(0).poisson([12, 108], (300, 2))
    estimator = sb.Estimator(model)
    estimator.update_many({"pmt": counts[:, 0], "monitor": counts[:, 1]})
    found, rate = panels(draw_fit(estimator, labels={"monitor": "PD"})), counts.sum() / 3000
    assert curve(found["Data and fit"])[1] == pytest.approx(rate, rel=1e-3)
    assert curve(found["PD"])[1] == pytest.approx(9 * rate, rel=1e-3)
    seen, expected = (patch.get_data() for patch in found["Scatter"].patches)
    assert seen.values.sum() == 300
    chances = np.diff(stats.poisson.cdf(expected.edges, rate))
    assert expected.values == pytest.approx(300 * chances, abs=0.2)


@pytest.mark.slow
def test_a_skewed_law_is_drawn_by_its_median():
    model = Model(
        {"rate": Scale(0.1, 10)}, {}, sb.Distribution(lambda rate: stats.expon(0, 1 / rate))
    )
    estimator = sb.Estimator(model)
    estimator.update_many(stats.expon(0, 0.5).ppf((np.arange(30) + 0.5) / 30))
    found = panels(draw_fit(estimator))
    assert curve(found["Data and fit"])[1] == pytest.approx(0.5 * np.log(2), rel=0.06)
    assert abs(curve(found["residual (σ)"], "residual")[1].mean()) < 0.05


@pytest.mark.slow
def test_a_drifting_fit_is_what_the_earlier_exposures_predicted():
    model = Model({"level": Location(-20, 20)}, {}, Gaussian("level", 1.0))
    estimator = sb.Estimator(sb.Tracking(model, {"level": 0.5}))
    estimator.update_many(readings := np.linspace(0, 6, 20))
    mean, variance, forecasts = readings[0], 1.0, []
    for reading in readings[1:]:  # a Kalman filter
        forecasts.append(mean)
        gain = (variance + 0.25) / (variance + 1.25)
        mean, variance = mean + gain * (reading - mean), gain
    found = panels(draw_fit(estimator))
    assert curve(found["Data and fit"])[1][1:] == pytest.approx(forecasts, abs=0.05)
    assert found["Estimate"].lines[0].get_ydata()[-1] == pytest.approx(mean, abs=0.01)


@pytest.mark.slow
def test_a_narrow_line_is_zoomed_and_countless_fringes_are_folded():
    rng = np.random.default_rng(0)
    peak = Model(
        {"centre": Location(300, 320)},
        {"f": Range(-1e3, 1e3)},
        Poisson("5 + 99 / (1 + (f - centre)**2)"),
    )
    figure = draw_fit(scanned(peak, {"centre": 312}, f=np.r_[-900:0:10j, rng.normal(312, 1, 40)]))
    low, high = panels(figure)["Data and fit"].get_xlim()
    assert 290 < low < 310 < 314 < high < 335 and "10 exposures outside" in words(figure)

    fringe = Model(
        {"w": Location(0.99, 1.01)}, {"t": Range(0, 900)}, Binomial("0.5 + cos(w * t) / 3", 50)
    )
    main = panels(draw_fit(scanned(fringe, {"w": 1}, t=rng.uniform(0, 900, 40))))["Data and fit"]
    x, y, *_ = points(main)
    assert np.ptp(x) > 0.5 and np.abs(y - x).max() < 0.2


@pytest.mark.slow
def test_a_curve_is_drawn_as_atom_number_against_hold():
    model = sb.Curve(
        sb.Absorption(photons=(999, 1001)),
        atom_number="loaded * exp(-hold / lifetime)",
        parameters={"loaded": Location(0, 700), "lifetime": Scale(0.1, 100, unit="s")},
        controls={"hold": Range(0, 30, unit="s")},
        target="lifetime",
    )
    atoms = np.array([300, 120, 90, 60])  # no exponential, so the points must leave the fit
    counts = np.rint(1000 * np.exp(-atoms / 84.9))
    estimator = sb.Estimator(model)
    estimator.update_many([*counts, 1000], hold=[0, 4, 8, 12, 0], detuning=0, atoms=[1, 1, 1, 1, 0])
    main = panels(draw_fit(estimator))["Data and fit"]
    x, y, low, high = points(main)
    assert main.get_ylabel() == "atom number" and x.tolist() == [0, 4, 8, 12]
    assert y == pytest.approx(84.9 * np.log(1000 / counts), abs=1)
    assert (high - low) / 2 == pytest.approx(84.9 / np.sqrt(counts), rel=0.03)
    assert abs(np.interp(0, *curve(main)) - 300) > 30


def test_findings_are_written_under_it(line):
    findings = [sb.Finding(kind, "Costs $5 or $6.") for kind in ["range"] * 4 + ["numerical"]]
    written = draw_fit(line[0], findings=findings).get_supxlabel()
    assert "range: Costs $5 or $6." in written and "1 more: numerical" in written


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"against": "y"}, "cannot draw against 'y'.*'x'"),
        ({"joint": "slope"}, "joint takes two"),
        ({"joint": ("slope", "slop")}, "unknown quantity 'slop'"),
        ({"path": "fit.txt"}, "end it in .png"),
        ({"path": "no/such/fit.png"}, "no folder"),
    ],
)
def test_a_mistake_is_named(line, options, cause):
    with pytest.raises(ValueError, match=cause):
        draw_fit(line[0], findings=[], **options)


def test_a_prior_is_not_drawn_as_a_result(line):
    with pytest.raises(ValueError, match="no exposures"):
        draw_fit(sb.Estimator(line[0].model))


def test_a_reference_exposure_that_bears_on_a_curve_is_among_its_points():
    magnetometer = Model(
        {"slope": Scale(0.1, 10), "base": Scale(10, 2000)},
        {"field": Choice([0.0, 1.0])},
        Poisson("base * (1 + slope * field)"),
        target="base",
        reference={"field": 0.0},
    )
    model = sb.Curve(
        magnetometer,
        base="1000 * exp(-hold / lifetime)",
        parameters={"lifetime": Scale(0.5, 10)},
        controls={"hold": Range(0, 4)},
    )
    estimator, holds = sb.Estimator(model), np.repeat([0.0, 2.0, 4.0], 4)
    counts = np.rint(1000 * np.exp(-holds / 2))
    estimator.update_many(counts, hold=holds, field=0.0)
    x, y, *_ = points(panels(draw_fit(estimator))["Data and fit"])
    assert list(x) == [0, 2, 4]
    assert y == pytest.approx(counts[::4], rel=0.02)
