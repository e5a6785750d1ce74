"""JSON files that name their format and its version."""

import json
from typing import Self

from tmactl.errors import InputError
from tmactl.formats.files import PathLike, read_json, write_atomically
from tmactl.formats.model import Model, show


class Document(Model):
    """A stored result. A subclass gives `format` and `format_version` their defaults."""

    format: str
    format_version: int

    def save(self, path: PathLike) -> None:
        """Write the file atomically."""
        write_atomically(path, json.dumps(self.model_dump(mode="json"), indent=1) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one."""
        return cls.from_json(read_json(path), str(path))

    @classmethod
    def from_json(cls, data: object, path: str) -> Self:
        kind = cls.model_fields["format"].default
        found = data.get("format") if isinstance(data, dict) else None
        if found != kind or not isinstance(data, dict):
            raise InputError(f"{path}: format = {show(found)}: must be {kind!r}")
        check_version(data.get("format_version"), cls.model_fields["format_version"].default, path)
        return cls.parse(data, path)


def check_version(version: object, newest: int, path: PathLike) -> None:
    """Refuse a later format by its version, before its keys are taken for mistakes."""
    if type(version) is not int or not 1 <= version <= newest:
        advice = "; upgrade tmactl" if type(version) is int and version > newest else ""
        raise InputError(
            f"{path}: format_version = {show(version)}: this tmactl reads up to {newest}{advice}"
        )
