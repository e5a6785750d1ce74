"""Element positions from a CSV file."""

import csv
import math

from tmactl.errors import InputError
from tmactl.formats.files import PathLike, read_text

_COLUMNS = ("x_m", "y_m", "z_m")


def read_positions_m(path: PathLike) -> list[tuple[float, float, float]]:
    """The rows of a CSV file with the columns x_m, y_m and z_m."""
    reader = csv.DictReader(read_text(path).splitlines())
    positions_m = []
    try:
        if missing := [name for name in _COLUMNS if name not in (reader.fieldnames or ())]:
            raise InputError(f"{path}: has no column {', '.join(missing)}")
        for row in reader:
            x, y, z = (_number(row[c], f"{path}: line {reader.line_num}: {c}") for c in _COLUMNS)
            positions_m.append((x, y, z))
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    return positions_m


def _number(cell: str | None, where: str) -> float:
    try:
        value = float(cell or "")
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{where} = {cell!r}: must be a finite number")
    return value
