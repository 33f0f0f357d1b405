"""The two public ways to read a table: for any model, and for an absorption measurement."""

from collections.abc import Mapping
from typing import Any

from .._documents import OUTCOME
from ..inference import Model
from ..models import Absorption
from ._exposures import Exposures
from ._request import COUNTS, Request
from ._table import Column


def read_exposures(
    path: Any,
    model: Model,
    *,
    outcome: Column | None = None,
    columns: Mapping[str, Column] | None = None,
    fixed: Mapping[str, Any] | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    scan: int | str | None = None,
    skip_missing: bool = False,
) -> Exposures:
    """Read a model's readings and controls from a table with a row for each exposure.

    A column goes by its heading, in any letter case and spacing, or by its number from 1. Whatever
    is wrong or ambiguous raises ValueError, with the line, the cause and what would settle it.

    Parameters
    ----------
    path
        A text, SPEC, XDI, .lvm, .xlsx, .npz, .npy, .mat or HDF5 file; or a DataFrame, a dict of
        arrays or an array.
    model
        Whose readings and controls are looked for, each under its own name.
    outcome
        The column of the model's only reading. By default it is headed "outcome".
    columns
        The column of each reading or control that is not headed by its name.
    fixed
        The setting of each control that is the same in every row, in the control's unit.
    units
        The unit of each column for which the file gives none. Values are converted from the
        file's unit to the control's.
    decimal
        The decimal mark, "." or ",". By default it is found from the numbers.
    encoding
        Of a text file, such as "cp1251". By default it is found from the bytes.
    sheet
        The name of a workbook's sheet, if several hold data.
    scan
        Which of several scans, tables or groups to read, by number or name; "all" joins them.
    skip_missing
        Leave out each row with an empty cell, a NaN or the like, and do not refuse it.

    Returns
    -------
    Exposures
        The columns, in the model's units, with the line of each exposure.

    Examples
    --------
    >>> from bluesky_symbayes.models import Lifetime
    >>> table = {"Hold (ms)": [0, 1000, 4000], "Left": [44, 28, 9]}
    >>> data = read_exposures(table, Lifetime(), outcome="Left", columns={"wait": "Hold"})
    >>> data.controls["wait"].tolist()
    [0.0, 1.0, 4.0]
    """
    return Request(
        model, OUTCOME, outcome=outcome, columns=columns, fixed=fixed, units=units, decimal=decimal,
        encoding=encoding, sheet=sheet, scan=scan, skip_missing=skip_missing,
    ).read(path)  # fmt: skip


def read_counts(
    path: Any,
    *,
    columns: Mapping[str, Column] | None = None,
    detuning: float | None = None,
    detuning_unit: str = "",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    scan: int | str | None = None,
    skip_missing: bool = False,
) -> Exposures:
    """Read the photon counts of an absorption measurement.

    Parameters
    ----------
    path
        A file or a table, as `read_exposures` takes it, with the columns `detuning,atoms,counts`
        or `detuning,with_atoms,without_atoms`.
    columns
        For any of those names, the file's own heading or the column's number from 1.
    detuning
        In MHz, for a file that has no such column.
    detuning_unit
        For a file that gives no unit and does not mean MHz.
    decimal, encoding, sheet, scan, skip_missing
        As in `read_exposures`.

    Returns
    -------
    Exposures
        The counts, with the controls `detuning`, in MHz, and `atoms`.
    """
    return Request(
        Absorption(), COUNTS, columns=columns, detuning=detuning, detuning_unit=detuning_unit,
        decimal=decimal, encoding=encoding, sheet=sheet, scan=scan, skip_missing=skip_missing,
    ).read(path)  # fmt: skip
