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
        data = read_json(path)
        kind = cls.model_fields["format"].default
        found = data.get("format") if isinstance(data, dict) else None
        if found != kind:
            raise InputError(f"{path}: format = {show(found)}: must be {kind!r}")
        check_version(data.get("format_version"), cls.model_fields["format_version"].default, path)
        return cls.parse(data, str(path))


def check_version(version: object, newest: int, path: PathLike) -> None:
    """Refuse a later format by its version, before its keys are taken for mistakes."""
    if type(version) is not int or not 1 <= version <= newest:
        advice = "; upgrade tmactl" if type(version) is int and version > newest else ""
        raise InputError(
            f"{path}: format_version = {show(version)}: this tmactl reads up to {newest}{advice}"
        )
