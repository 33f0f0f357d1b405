"""Files of other programs, and tables that are already in Python."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from bluesky_symbayes.analysis import read_counts, read_exposures
from bluesky_symbayes.models import Lifetime
from tests.files.shots import ROWS, SHOTS, assert_is_the_clean_one

FRAME = pd.DataFrame(SHOTS)
OTHER = {name: column[:2] for name, column in SHOTS.items()}
BY_NUMBER = {"detuning": 1, "with_atoms": 2, "without_atoms": 3}


def hdf5(path, arrays, attributes=(), **options):
    with h5py.File(path, "w", **options) as file:
        for name, array in arrays.items():
            file[name] = array
        for name, key, value in attributes:
            file[name].attrs[key] = value


def under(group, columns):
    return {f"{group}/{name}": column for name, column in columns.items()}


def matlab_7_3(path, arrays):
    hdf5(path, {name: np.atleast_2d(a).T for name, a in arrays.items()}, userblock_size=512)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def numpy_file(save, *arrays, **named):
    def write(path):
        with open(path, "wb") as file:
            save(file, *arrays, **named)

    return write


WRITERS = {
    "npz": numpy_file(np.savez, **SHOTS, image=np.zeros((4, 4)), notes=np.array([{}])),
    "compressed npz": numpy_file(np.savez_compressed, **SHOTS),
    "npy of records": numpy_file(np.save, FRAME.to_records()),
    "mat": lambda path: savemat(path, {**SHOTS, "comment": "day 1"}),
    "mat of columns": lambda path: savemat(path, SHOTS, oned_as="column", do_compression=True),
    "mat, version 4": lambda path: savemat(path, SHOTS, format="4"),
    "mat of a struct": lambda path: savemat(path, {"run": SHOTS}),
    "mat of a struct a shot": lambda path: savemat(path, {"run": FRAME.to_records(index=False)}),
    "mat, version 7.3": lambda path: matlab_7_3(path, SHOTS),
    "HDF5": lambda path: hdf5(path, {**SHOTS, "far": h5py.ExternalLink("gone.h5", "/")}),
    "HDF5 of records": lambda path: hdf5(path, {"a/table": FRAME.to_records()}),
    "HDF5 of a labelled matrix": lambda path: hdf5(
        path, {"m": ROWS}, [("m", "columns", list(SHOTS))]
    ),
    "HDF5 over groups, in kHz": lambda path: hdf5(
        path,
        {"aom/detuning": [-2600, -2000, -2400], **under("pmt", FRAME.iloc[:, 1:])},
        [("aom/detuning", "units", np.bytes_("kHz"))],
    ),
    "xlsx": lambda path: FRAME.to_excel(path, startrow=2, engine="openpyxl"),
}


@pytest.mark.parametrize("how", WRITERS)
def test_every_container_reads_as_the_clean_file(tmp_path, how):
    WRITERS[how](path := tmp_path / ("run.xlsx" if how == "xlsx" else "run.mat"))
    assert_is_the_clean_one(read_counts(path))  # by its content, whatever its name


@pytest.mark.parametrize(
    "write",
    [
        numpy_file(np.save, ROWS),
        lambda path: savemat(path, {"m": ROWS}),
        lambda path: matlab_7_3(path, {"m": ROWS}),
    ],
)
def test_a_matrix_is_read_by_column_numbers(tmp_path, write):
    write(path := tmp_path / "run.mat")
    assert_is_the_clean_one(read_counts(path, columns=BY_NUMBER))
    with pytest.raises(ValueError, match=r"3×3.*Name or number"):
        read_counts(path)


def test_groups_and_sheets_are_scans(tmp_path):
    hdf5(path := tmp_path / "day.h5", under("scan10/data", OTHER) | under("scan2/data", SHOTS))
    with pytest.raises(ValueError, match=r"scan10/data \(2 rows\), scan2/data \(3 rows\).*--scan"):
        read_counts(path)
    for scan in (2, "scan2", "/scan2/data"):
        assert_is_the_clean_one(read_counts(path, scan=scan))
    with pd.ExcelWriter(path := tmp_path / "day.xlsx") as book:
        pd.DataFrame(OTHER).to_excel(book, sheet_name="Morning")
        FRAME.to_excel(book, sheet_name="Evening")
    with pytest.raises(ValueError, match=r"Morning.*Evening"):
        read_counts(path)
    for keywords in ({"sheet": "Evening"}, {"scan": 2}):
        assert_is_the_clean_one(read_counts(path, **keywords))


def test_a_scan_borrows_no_array_from_another(tmp_path):
    aborted = {"detuning": [0.0] * 3, "with_atoms": [1] * 3}
    hdf5(path := tmp_path / "day.h5", under("1", aborted) | under("2", SHOTS))
    assert_is_the_clean_one(read_counts(path))
    with pytest.raises(ValueError, match="needs the columns"):
        read_counts(path, scan=1)


def test_a_missing_array_is_asked_for_among_those_that_there_are(tmp_path):
    hdf5(path := tmp_path / "run.h5", {"rf/aom": SHOTS["detuning"], **FRAME.iloc[:, 1:]})
    with pytest.raises(ValueError, match=r"no column 'detuning' among .*'rf/aom'"):
        read_counts(path)
    assert_is_the_clean_one(read_counts(path, columns={"detuning": "rf/aom"}))


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(saved, tmp_path):
    marker = Marker(tmp_path / "unpickled")
    np.savez(tmp_path / "run.npz", **SHOTS | {"with_atoms": np.array([marker] * 3)})
    for path in (tmp_path / "run.npz", saved(pickle.dumps(marker))):
        with pytest.raises(ValueError, match=r"pickle.*never opened"):
            read_counts(path)
    assert not marker.path.exists()


@pytest.mark.parametrize("how", ["npz", "npy of records", "mat", "HDF5", "xlsx"])
def test_a_file_cut_short_is_refused_by_name(tmp_path, how):
    WRITERS[how](path := tmp_path / "run.xlsx")
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match=r"run\.xlsx is not a readable"):
        read_counts(path)


def test_a_huge_array_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        for name in SHOTS:
            file.create_dataset(name, (10**10,), "f8", chunks=(1000,))
    with pytest.raises(ValueError, match="limit of 1,000,000 rows"):
        read_counts(tmp_path / "huge.h5")


@pytest.mark.parametrize(
    "table",
    [
        SHOTS | {"image": np.zeros((9, 9)), "times": range(100)},
        FRAME,
        FRAME.set_index("detuning"),
        FRAME.convert_dtypes().astype({"with_atoms": str}),
        FRAME.to_records(),
        FRAME.to_dict("records"),
        {"Detuning (kHz)": [-2600, -2000, -2400], **FRAME.iloc[:, 1:]},
    ],
)
def test_a_table_in_python(table):
    assert_is_the_clean_one(read_counts(table))


def test_the_unit_that_an_array_carries_is_converted():
    frame = pd.DataFrame({"wait": [500, 2000], "outcome": [31, 18]})
    dataset = frame.set_index("wait").to_xarray()
    dataset["wait"].attrs["units"] = "ms"
    durations = frame.assign(wait=pd.to_timedelta(frame.wait, "ms"))
    frame.attrs["units"] = {"wait": "ms"}
    for table in (frame, dataset, durations):
        assert read_exposures(table, Lifetime()).controls["wait"].tolist() == [0.5, 2]


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ([7, 4], "with_atoms has 2 values, where another has 3"),
        (np.ones((3, 2)), r"shape \(3, 2\)"),
        ([7, np.nan, 6], "row 2.*--skip-missing"),
        ([7, 4, None], "row 3.*--skip-missing"),
        (np.ma.masked_equal([7, 4, 6], 4), "row 2.*--skip-missing"),
        ([7, 4j, 6], "row 2.*not a finite number"),
    ],
)
def test_a_wrong_array_is_named(column, words):
    with pytest.raises(ValueError, match=words):
        read_counts(SHOTS | {"with_atoms": column})


def spec_scan(number, rows, labels="aom  Two Theta  pmt  ref  Monitor  Seconds"):
    lines = "".join(f"{d} 1.5 {a} {b} 30 1\n@A 1 2 3\\\n 4 5 6 7 8 9\n" for d, a, b in rows)
    return f"\n#S {number}  ascan  aom\n#N 6\n#L {labels}\n{lines}#C done\n"


SPEC = {"detuning": "aom", "with_atoms": "pmt", "without_atoms": "ref"}


@pytest.mark.parametrize(
    "labels", ["aom  Two Theta  pmt  ref  I0  Seconds", "aom H pmt ref I0 Seconds"]
)
def test_a_spec_scan(saved, labels):
    path = saved("#F day\n" + spec_scan(1, []) + spec_scan(2, ROWS, labels))
    assert_is_the_clean_one(read_counts(path, columns=SPEC))


def test_spec_scans_go_by_their_own_numbers(saved):
    broken = spec_scan(7, ROWS[:2]) + "-2.0 1.5\n"
    path = saved("#F day\n" + broken + spec_scan(1, ROWS) + spec_scan(7, ROWS))
    with pytest.raises(ValueError, match=r"7 \(ascan aom, 3 rows\), 1 .*, 7\.2 "):
        read_counts(path, columns=SPEC)
    with pytest.raises(ValueError, match="line 13: 2 values"):
        read_counts(path, columns=SPEC, scan=7)
    for scan in (1, "7.2"):
        assert_is_the_clean_one(read_counts(path, columns=SPEC, scan=scan))


def lvm(segments, x_columns="No", separator="\t", mark=".", x0=(0, 0, 0)):
    """Segments of shots, with the detuning in kHz."""

    def line(first, cells, x=""):
        between = [x] * (x_columns == "Multi")
        return [first, cells[0], *between, cells[1], *between, cells[2]]

    name = {"\t": "Tab", ",": "Comma"}[separator]
    lines = [["LabVIEW Measurement", ""], ["Separator", name], ["Decimal_Separator", mark]]
    lines += [["X_Columns", x_columns], ["***End_of_Header***", ""]]
    for rows, start in zip(segments, x0, strict=False):
        lines += [["", ""], ["Channels", "3"], line("Y_Unit_Label", ["kHz", "", ""])]
        lines += [line("X0", [f"{start}"] * 3), line("Delta_X", ["1"] * 3), ["***End_of_Header***"]]
        lines.append([*line("X_Value", list(SHOTS), "X_Value"), "Comment"])
        for i, (detuning, *counts) in enumerate(rows):
            x, *cells = (f"{v:.3f}".replace(".", mark) for v in (i, 1000 * detuning, *counts))
            lines.append(line(x * (x_columns != "No"), cells, x) + ["lock ok"] * (i == 1))
    return "\r\n".join(map(separator.join, lines)) + "\r\n"


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(("separator", "mark"), ["\t.", "\t,", ",."])
@pytest.mark.parametrize("segments", [[ROWS], [[row] for row in ROWS], [ROWS[:2], ROWS[2:]]])
def test_every_layout_of_labview(saved, segments, x_columns, separator, mark):
    x0 = (0, 2) if len(segments) == 2 else (0, 0, 0)
    assert_is_the_clean_one(read_counts(saved(lvm(segments, x_columns, separator, mark, x0))))


def test_labview_segments_that_start_afresh_are_scans_and_x_is_a_column(saved):
    path = saved(lvm([ROWS[:2], ROWS]))
    with pytest.raises(ValueError, match="2 scans"):
        read_counts(path)
    assert_is_the_clean_one(read_counts(path, scan=2))
    data = read_exposures(
        path, Lifetime(), outcome="with_atoms", columns={"wait": "X_Value"}, scan=2
    )
    assert data.controls["wait"].tolist() == [0, 1, 2]
