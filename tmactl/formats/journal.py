"""The readings of a long procedure, saved one by one so that it can be resumed.

The file has one JSON object a line: a header, then the readings. Lines are only ever added, and
a last line that was cut short is ignored.
"""

import json
import os
from pathlib import Path
from typing import Literal

from tmactl.errors import InputError
from tmactl.formats.config import Config
from tmactl.formats.config.controller import CODE_KEYS
from tmactl.formats.document import Document
from tmactl.formats.files import (
    MAX_JSON_BYTES,
    PathLike,
    check_writable,
    parse_json,
    read_text,
    write_atomically,
)
from tmactl.formats.model import Model
from tmactl.formats.record import Procedure, Reading


class JournalHeader(Document):
    format: Literal["tmactl-journal"] = "tmactl-journal"
    format_version: Literal[1] = 1
    procedure: Procedure
    config: Config


def read_journal(path: PathLike) -> tuple[JournalHeader, list[Reading]]:
    first, *lines = read_text(path, MAX_JSON_BYTES).split("\n")
    header = JournalHeader.from_json(parse_json(first, str(path)), str(path))
    return header, [
        Reading.parse(parse_json(line, f"{path}: line {number}"), f"{path}: line {number}")
        for number, line in enumerate(lines[:-1], 2)
    ]


class Journal:
    """Stands beside `output` as `<output>.partial`, from the first reading until `finish`."""

    def __init__(
        self, output: PathLike, procedure: Procedure, config: Config, resume: bool
    ) -> None:
        check_writable(
            output, "tmactl-calibration" if procedure == "calibrate" else "tmactl-record"
        )
        self.path = Path(f"{os.fspath(output)}.partial")
        self.readings: list[Reading] = []
        self._header = JournalHeader(procedure=procedure, config=config)
        self._begun = False
        if not self.path.exists():
            if resume:
                raise InputError(f"{self.path}: does not exist, so there is nothing to resume")
            return
        if not resume:
            raise InputError(f"{self.path}: holds an unfinished run; add --resume, or delete it")
        header, self.readings = read_journal(self.path)
        if differing := _differences(header, self._header):
            raise InputError(
                f"{self.path}: was begun with another {differing}; restore that, or delete it"
            )

    def add(self, reading: Reading) -> None:
        if not self._begun:  # also drops a cut line
            write_atomically(self.path, "".join(map(_line, [self._header, *self.readings])))
            self._begun = True
        try:
            with self.path.open("ab") as file:
                file.write(_line(reading).encode())
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None
        self.readings.append(reading)

    def finish(self) -> None:
        self.path.unlink(missing_ok=True)


def _line(item: Model) -> str:
    return json.dumps(item.model_dump(mode="json")) + "\n"


def _differences(old: JournalHeader, new: JournalHeader) -> str:
    """Addresses and timeouts may change, since a fault is often mended that way."""
    pairs: dict[str, tuple[object, object]] = {
        "procedure": (old.procedure, new.procedure),
        "[array]": (old.config.array, new.config.array),
        "analyzer.probe": (old.config.analyzer.probe, new.config.analyzer.probe),
        "[signal]": (old.config.signal, new.config.signal),
        "analyzer.probe_distance_m": (
            old.config.analyzer.probe_distance_m,
            new.config.analyzer.probe_distance_m,
        ),
    }
    if old.procedure == "scan":
        pairs["[beams]"] = old.config.beams, new.config.beams
    if old.config.controller and new.config.controller:
        for key in CODE_KEYS:
            pairs[f"controller.{key}"] = (
                getattr(old.config.controller, key),
                getattr(new.config.controller, key),
            )
    return " and ".join(name for name, (before, now) in pairs.items() if before != now)
