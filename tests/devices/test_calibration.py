import numpy as np
import pytest

from bluesky_symbayes.devices import Calibration

FALLING = [[0, 12.0], [2, 5.0], [3, -1.0], [7, -14.0]]


def test_a_line():
    calibration = Calibration(slope=-2.5, offset=10)
    assert calibration.detuning(6) == pytest.approx(-5)
    assert calibration.volts(-5) == pytest.approx(6)


@pytest.mark.parametrize("table", [FALLING, FALLING[::-1], [[v, -f] for v, f in FALLING]])
def test_a_table_interpolates_and_inverts_even_past_its_ends(table):
    calibration = Calibration(table=table)
    for volts in np.linspace(0, 7, 29):
        expected = np.interp(volts, *np.transpose(sorted(table)))
        assert calibration.detuning(volts) == pytest.approx(expected)
    for volts in np.linspace(-1, 8, 37):
        assert calibration.volts(calibration.detuning(volts)) == pytest.approx(volts, abs=1e-12)
    assert calibration.limits == (min(f for _, f in table), max(f for _, f in table))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "either"),
        ({"offset": 1}, "either"),
        ({"slope": 1, "table": FALLING}, "either"),
        ({"slope": 0}, "not zero"),
        ({"slope": 1, "offset": np.nan}, "finite"),
        ({"table": [[0, 1]]}, "two or more"),
        ({"table": [[0, 1], [1]]}, "two or more"),
        ({"table": [[0, 0], [1, 2], [2, 1], [3, 5]]}, "not monotonic: 1 V gives 2 MHz and 2 V"),
        ({"table": [[0, 0], [1, 2], [1, 3]]}, "not monotonic"),
        ({"table": [[0, 0], [1, 2], [2, 2]]}, "not monotonic"),
    ],
)
def test_a_bad_calibration_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Calibration(**arguments)
