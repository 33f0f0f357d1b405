"""Three shots, which the tests save in many ways."""

SHOTS = {"detuning": [-2.6, -2.0, -2.4], "with_atoms": [7, 4, 6], "without_atoms": [21, 17, 19]}
ROWS = list(zip(*SHOTS.values(), strict=True))
CLEAN = "detuning,with_atoms,without_atoms\n-2.6,7,21\n-2.0,4,17\n-2.4,6,19\n"
IN_KHZ = "-2600 7 21\n-2000 4 17\n-2400 6 19\n"


def assert_is_the_clean_one(data):
    assert data.outcomes.tolist() == [7, 21, 4, 17, 6, 19]
    assert data.controls["detuning"].tolist() == [-2.6, -2.6, -2, -2, -2.4, -2.4]
    assert data.controls["atoms"].tolist() == [True, False] * 3
