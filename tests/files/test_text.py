"""Text tables, as people really save and type them."""

import re

import pytest

from bluesky_symbayes.analysis import read_counts
from tests.files.shots import CLEAN, IN_KHZ, ROWS, assert_is_the_clean_one

NAMES = "detuning with_atoms without_atoms"
BY_EXPOSURE = (
    "detuning,atoms,counts\n-2.6,{y},7\n-2.6,{n},21\n-2,{y},4\n-2,{n},17\n-2.4,{y},6\n-2.4,{n},19"
)
SPACED = CLEAN.replace(",", " ")
SAVED = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "a mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "a code page": ("Césium, 10 µs\n" + CLEAN.replace("-", "–")).encode("cp1252"),
    "a title and comments": "Run 7, detuning scan\n# by the night shift\n\n" + CLEAN,
    "a header behind #": "# " + CLEAN,
    "case, order and spaces": "Without Atoms,DETUNING,with atoms\n21,-2.6,7\n17,-2,4\n19,-2.4,6",
    "kHz": "detuning (kHz),with_atoms,without_atoms\n-2600,7,21\n-2000,4,17\n-2400,6,19",
    "GHz": "detuning/GHz,with_atoms,without_atoms\n-.0026,7,21\n-2e-3,4,17\n-0.0024,6,19",
    "index and extra": ",detuning,with_atoms,note,without_atoms\n"
    "0,-2.6,7,,21\n1,-2,4,ok,17\n2,-2.4,6,,19",
    "empty rows": CLEAN.replace("21\n", "21\n\n,,\n"),
    "counts as floats": CLEAN.replace(",6,", ",6.0e+00,"),
    "a typeset minus": CLEAN.replace("-", "−"),
    "copied with its code fence": f"```csv\n{CLEAN}```\n",
    "negatives in brackets": re.sub(r"-([\d.]+)", r"(\1)", CLEAN),
    "a trailing minus": re.sub(r"-([\d.]+)", r"\1-", CLEAN),
    "a row of totals": CLEAN + "Total,17,57\n",
    "a last word": CLEAN + "\nEnd of data\n",
    "a note padded with NUL": CLEAN.replace("s\n", "s,note\n").replace("21", "21,ok\0\0"),
    "an index, and no notes": "#N detuning with_atoms without_atoms notes\n"
    + "".join(f"{i} {d} {a} {b}\n" for i, (d, a, b) in enumerate(ROWS)),
    "a heading that is also a unit": "with_atoms Seconds without_atoms detuning comment\n"
    + "".join(f"{a} 1 {b} {d}\n" for d, a, b in ROWS),
    "a row struck out": "# " + CLEAN.replace("21\n", "21\n# -3.0,9,20\n"),
    "a remark among the rows": "# " + SPACED.replace("21\n", "21\n# laser was relocked\n"),
    "another kind of table below": CLEAN + "\ntime,pressure\n0,1e-9\n1,2e-9\n",
    "another kind of table above": "time,pressure\n0,1e-9\n1,2e-9\n\n" + CLEAN,
    **{y: BY_EXPOSURE.format(y=y, n=n) for y, n in [("True", "false"), ("yes", "NO"), ("1", "0")]},
}


@pytest.mark.parametrize("how", SAVED)
def test_every_way_of_saving_reads_as_the_clean_file(saved, how):
    assert_is_the_clean_one(read_counts(saved(SAVED[how])))


@pytest.mark.parametrize("separator", " \t,")
@pytest.mark.parametrize(
    "mark", ["#", "#L ", "#\t", "% ", "// ", "! ", "; ", "# Columns: ", "#Fields: ", "# columns = "]
)
def test_what_comes_before_the_first_heading_shifts_no_column(saved, mark, separator):
    rows = [[*NAMES.split(), "gate"], *([*row, 10] for row in ROWS)]
    text = mark + "\n".join(separator.join(map(str, row)) for row in rows)
    assert_is_the_clean_one(read_counts(saved(text)))


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize(
    "header",
    [
        f"# XDI/1.0\n# Column.1: detuning kHz || aom:rbv\n# Column.2: with_atoms\n#---\n# {NAMES}",
        "# XDI/1.0\n# Column.1: detuning kHz\n# Column.2: with_atoms\n# Column.3: without_atoms",
        "% column 1 = detuning (kHz)\n% column 2 = with atoms\n% column 3 = without atoms",
        "# 0: detuning [kHz]\n# 1: with_atoms\n# 2: without_atoms",
        f"# Column 1: how far the probe is from the line, in kHz\n# {NAMES}",
        f"# {NAMES}\n# kHz counts counts",
        f"# {NAMES}\n# [kHz] [-] [-]",
        f"{NAMES}\nkHz counts counts",
        f"# Units: kHz, counts, counts\n{NAMES}",
        f"# The detuning is given in kHz.\n{NAMES}",
        f"# {NAMES}\n# detuning in kHz",
        f"# detuning_unit = kHz\n# {NAMES}",
        f"# - {{name: detuning, unit: kHz, datatype: float64}}\n{NAMES}",
        "# 1:detuning(kHz) 2:with_atoms 3:without_atoms",
        "# detuning in kilohertz  with atoms  without atoms",
    ],
)
def test_a_unit_counts_wherever_the_file_states_it(saved, header, numbered):
    columns = {name: i for i, name in enumerate(NAMES.split(), 1)} if numbered else None
    assert_is_the_clean_one(read_counts(saved(f"{header}\n{IN_KHZ}"), columns=columns))


@pytest.mark.parametrize(
    "remark", ["detuning step: 200 kHz", "chopped at 5 kHz", "detuning (kHz): 200", "detuning A"]
)
def test_the_unit_of_some_setting_is_not_the_unit_of_a_column(saved, remark):
    assert_is_the_clean_one(read_counts(saved(f"# {remark}\n{CLEAN}")))


OTHER = "-1.0 9 20\n-1.2 8 22\n"


@pytest.mark.parametrize(
    "first",
    [
        f"{NAMES}\n{OTHER}{NAMES}\n",
        f"# {NAMES}\n{OTHER}# {NAMES}\n",
        f"# {NAMES}\n# Scan 1\n{OTHER}# Scan 2\n",
        f"Before lunch\n{NAMES}\n{OTHER}\nAfter lunch\n{NAMES}\n",
        f"# with_atoms detuning without_atoms\n9 -1.0 20\n8 -1.2 22\n\n\n# {NAMES}\n",
        f"# detuning/kHz with_atoms without_atoms\n-1000 9 20\n-1200 8 22\n# {NAMES} (counts)\n",
        f"# {NAMES}\n{OTHER}\n# time coil pressure\n",
    ],
)
def test_of_several_tables_the_user_picks_one_or_joins_them(saved, first):
    path = saved(first + SPACED.partition("\n")[2])
    with pytest.raises(ValueError, match=r"2 scans.*2 rows.*3 rows.*--scan 1.*--scan all"):
        read_counts(path)
    assert_is_the_clean_one(read_counts(path, scan=2))
    both = read_counts(path, scan="all")
    assert both.outcomes[:6].tolist() == [9, 20, 8, 22, 7, 21]
    assert both.controls["detuning"][::2].tolist() == [-1, -1.2, -2.6, -2, -2.4]
    with pytest.raises(ValueError, match="no scan or sheet '3'"):
        read_counts(path, scan=3)


def test_rows_with_a_missing_value_are_left_out_on_request(saved):
    path = saved(CLEAN.replace("21\n", "21\n-1,,20\n#N/A,5,20\n-1,NaN,20\n"))
    data = read_counts(path, skip_missing=True)
    assert_is_the_clean_one(data)
    assert data.skipped == (3, 4, 5)
    with pytest.raises(ValueError, match="'six'"):
        read_counts(saved(CLEAN.replace(",6,", ",six,")), skip_missing=True)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace(",4,", ",-1,"), "line 3.*negative.*background was subtracted.*raw counts"),
        (CLEAN.replace(",4,", ",3.5,"), "line 3.*fractional"),
        (CLEAN.replace(",17", ","), "line 3.*empty"),
        (CLEAN.replace(",6,", ",six,"), "line 4.*'six'"),
        (CLEAN.replace("-2.0", "-2,0"), "line 3.*decimal commas"),
        ("detuning;with_atoms;without_atoms\n-2;7;1.234\n", "line 2.*could be 1.234 or 1234"),
        (CLEAN.replace("detuning", "detuning (V)"), "line 1.*must be in MHz"),
        (CLEAN.replace("with_atoms", "signal"), "line 1.*'signal'.*--with-atoms-column"),
        (BY_EXPOSURE.format(y=2, n=0), "line 2.*true/false"),
        ("with_atoms,without_atoms\n7,21\n", "--detuning"),
        (CLEAN.replace("-2.0", "(2.0)"), "line 3.*may be negative"),
        (CLEAN.replace("-2.0", "-2.0(3)"), "line 3.*not a finite number"),
        (CLEAN.replace(",4,", ",NaN,"), "line 3.*--skip-missing"),
        (CLEAN.replace(",4,", ",4\0\0"), "line 3.*binary"),
        (CLEAN.replace("21\n", "21\nlaser relocked\n"), "line 3.*1 values"),
        (CLEAN + "n/a,n/a,n/a\n", "line 5.*--skip-missing"),
        ("Shot no detuning with_atoms without_atoms gate\n1 -2 7 21 10\n", "line 2.*holds a space"),
        (f"# all frequencies in kHz\n{NAMES}\n{IN_KHZ}", "mentions kHz.*--unit"),
        (f"{NAMES}\nkHz\n{IN_KHZ}", "mentions kHz.*--unit"),
        ("# detuning in kHz\n" + CLEAN.replace("ing", "ing/MHz"), "also says.*kHz"),
        (f"# Column.1: detuning steps\n# {NAMES}\n{IN_KHZ}", "must be in MHz.*'steps'"),
        ("detuning with_atoms T without_atoms note\n-2 7 4 21\n", "one heading or two"),
        ("", "no table"),
        (CLEAN + "\n" * 1_000_001, "limit of 1,000,000 lines"),
    ],
    ids=lambda text: text[-30:].strip(),
)
def test_what_is_wrong_or_ambiguous_gets_its_line_and_cause(saved, content, words):
    with pytest.raises(ValueError, match=words):
        read_counts(saved(content))
