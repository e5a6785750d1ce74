"""From a bench file as someone saved it to plain settings: letter case and paths."""

from pathlib import Path
from typing import Any

from tmactl.errors import InputError
from tmactl.formats.document import check_version
from tmactl.formats.files import PathLike, read_toml
from tmactl.formats.positions import read_positions_m

# Tables whose keys are the user's own names, and keys whose values are tmactl's own words.
_NAMED = {("codebook", "beams"), ("codebook", "scans"), ("sequences",)}
_WORDS = {"kind", "taper", "mode", "method", "quantizer", "preset", "analyzer"}
_DEEPEST = 8


def read_settings(path: PathLike) -> dict[str, Any]:
    """The file's sections, with keys and keywords in lower case."""
    data: dict[str, Any] = _folded(read_toml(path), (), path)
    check_version(data.get("format_version", 1), 1, path)
    return data


def resolve_paths(data: dict[str, Any], path: PathLike) -> None:
    """Make paths relative to the bench file, and replace a positions file by its positions."""

    def located(section: str, key: str) -> str | None:
        name = data[section].get(key) if isinstance(data.get(section), dict) else None
        if not isinstance(name, str):
            return None
        if not name.isprintable():
            raise InputError(
                f"{path}: {section}.{key} = {name!r}: has a control character; write a Windows "
                "path with / or between single quotes"
            )
        return str(Path(path).parent.absolute() / name.replace("\\", "/"))

    file = located("array", "positions_file")
    if file and data["array"].get("kind") == "custom" and "positions_m" not in data["array"]:
        del data["array"]["positions_file"]
        data["array"]["positions_m"] = read_positions_m(file)
    if (file := located("analyzer", "profile")) and file.lower().endswith(".toml"):
        data["analyzer"]["profile"] = file
    if file := located("calibration", "file"):
        data["calibration"]["file"] = file


def _folded(value: Any, place: tuple[str, ...], path: PathLike) -> Any:
    if len(place) > _DEEPEST:
        raise InputError(f"{path}: {'.'.join(place[:3])}: is nested too deeply")
    if isinstance(value, list):
        return [_folded(item, (*place, "[]"), path) for item in value]
    if isinstance(value, str):
        word = value.strip().lower()
        is_mock = word == "mock" and place[-1] in ("port", "resource")
        return word if is_mock or place[-1] in _WORDS else value
    if not isinstance(value, dict):
        return value
    table = {}
    for typed, item in value.items():
        key = typed if place in _NAMED else typed.lower()
        if key in table:
            raise InputError(
                f"{path}: {'.'.join((*place, key))}: is given twice, in different letter case"
            )
        table[key] = _folded(item, (*place, key), path)
    return table
