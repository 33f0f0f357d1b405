"""When a move has ended, on readbacks that are functions of a clock of our own."""

import pytest

from bluesky_symbayes.devices._arrival import Arrivals

LINE, TIMEOUT = 6.834682e9, 5.0


class Knob:
    """`reads(old, new, seconds)` is the readback so long after a put."""

    def __init__(self, reads, at, tolerance, stated=False):
        self.reads, self.at, self.now, self.rule = reads, at, 0.0, (tolerance, stated)
        self.arrivals = Arrivals("knob", lambda: self.now)

    def move(self, new):
        """The seconds that it took, or None if it never ended."""
        old, self.at, self.now = self.at, new, 0.0
        has_ended = self.arrivals.watch(old, new, self.reads(old, old, 99), *self.rule, TIMEOUT)
        while not has_ended(self.reads(old, new, self.now)):
            if self.now > TIMEOUT:
                return None
            self.now += 0.01
        return pytest.approx(self.now, abs=0.03)


def late(old, new, seconds):
    return new if seconds > 0.2 else old


@pytest.mark.parametrize("stated", [False, True])
def test_a_move_far_finer_than_the_tolerance_waits_for_its_readback(stated):
    knob = Knob(late, LINE, 1e-3 * LINE, stated)
    assert [knob.move(LINE + hertz) for hertz in (500, -3, -3, -2.9)] == [0.2, 0.2, 0, 0.2]


def test_a_long_ramp_is_waited_for_to_its_end():
    knob = Knob(lambda old, new, s: new + (old - new) * 1e-3**s * (s < 2), 0.0, 1e-3 * LINE)
    assert knob.move(LINE) == 2


def test_an_offset_is_learnt_and_a_finer_move_is_still_waited_for():
    knob = Knob(lambda *move: late(*move) + 1e-4, 1.0, 1e-3)
    assert [knob.move(to) for to in (0, 1, 0, 1e-5)] == [1.4, 0.2, 0.2, 0.2]


def test_moves_that_a_coarse_readback_cannot_show_are_waited_for_once(caplog):
    knob = Knob(lambda *move: round(late(*move), 2), 1.0, 0.05, stated=True)
    assert [knob.move(to) for to in (1.001, 1.002, 1.04)] == [1.2, 0, 0.2]
    assert not caplog.text


def test_a_readback_that_does_not_follow_is_told_of(caplog):
    assert Knob(lambda *_: LINE, LINE, 1e-3 * LINE).move(LINE + 500) == TIMEOUT
    assert "readback stays at 6834682000" in caplog.text
    assert Knob(lambda *_: 1.0, 1.0, 1e-3).move(0.5) is None
