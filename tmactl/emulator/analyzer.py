"""The mock analyzer: a SCPI instrument that plays one family, from lines to replies.

It starts as someone else might have left it: sweeping continuously in max-hold, with a sample
detector, in dBµV. A driver that skips a setting reads wrong levels.
"""

import math
import time

import numpy as np

from tmactl.emulator import scpi
from tmactl.emulator.families import Family
from tmactl.emulator.impairments import Reals
from tmactl.emulator.sweeper import Sweeper

_NOT_A_NUMBER = 9.91e37
_WORDS = {
    "mode": "SA",
    "measurement": "SAN",
    "continuous": "1",
    "detector": "SAMP",
    "unit": "DBUV",
    "trace_mode": "MAXH",
    "format": "ASC",
    "byte_order": "NORM",
    "display": "OFF",
    "auto_sweep_time": "1",
    "marker": "OFF",
}
_SWITCH = {"ON": "1", "OFF": "0"}


class _ScpiError(Exception):
    """Its text goes to the error queue."""


class MockAnalyzer:
    """`sweep_s` is the sweep time that it reports; `dead` means that it needs a power cycle."""

    def __init__(self, family: Family, sweeper: Sweeper) -> None:
        self.family = family
        self.sweeper = sweeper
        self.sweep_s = 0.001
        self.dead = False
        self._errors: list[str] = []
        self._preset()

    def _preset(self) -> None:
        family = self.family
        self.words = _WORDS | dict(family.presets)
        self.numbers = {
            "center": 0.75e9,
            "span": 1.5e9,
            "rbw": 1e6,
            "vbw": 1e6,
            "reference": -20.0,
            "attenuation": 0.0,
            "points": float(family.points),
            "count": 20.0 if "count" in family.headers.values() else 1.0,
            "marker_x": 0.75e9,
        }
        self._erase()

    def _erase(self) -> None:
        self._trace = np.full(int(self.numbers["points"]), _NOT_A_NUMBER)
        self._coming: Reals | None = None
        self._busy_until = 0.0

    def receive(self, line: str) -> bytes:
        """Run one line of commands. The reply is empty if it held no query that is answered."""
        replies = []
        if self.family.deaf_while_sweeping:
            self._wait()
        for command in scpi.commands(line):
            if self.dead:
                return b""
            try:
                if (reply := self._run(command)) is not None:
                    replies.append(reply if isinstance(reply, bytes) else reply.encode())
            except (_ScpiError, ValueError) as error:
                known = isinstance(error, _ScpiError)
                self._errors = [
                    *self._errors[:30],
                    str(error) if known else '-104,"Data type error"',
                ]
                self.dead = command.is_query and self.family.dies_on_unknown_query
        return b";".join(replies) + b"\n" if replies else b""

    def _run(self, command: scpi.Command) -> str | bytes | None:
        name = self.family.headers.get(command.header, command.header)
        if self._coming is not None and time.monotonic() >= self._busy_until:
            self._trace, self._coming = self._coming, None
        if command.is_query:
            return self._answer(name, command.argument)
        if name in self.numbers:
            self._set_number(name, scpi.number(command.argument))
        elif name in self.words:
            self._set_word(name, command.argument)
        else:
            self._act(name)
        return None

    def _answer(self, name: str, argument: str) -> str | bytes:
        axis_hz = self._axis_hz()
        match name:
            case "*IDN":
                return self.family.identity
            case "*OPC":
                self._wait()
                return "1"
            case "error":
                return self._errors.pop(0) if self._errors else self.family.no_error
            case "trace" if argument.upper() == self.family.trace_argument:
                return self._encode(self._displayed())
            case "start" | "stop":
                return f"{axis_hz[0 if name == 'start' else -1]:+.14E}"
            case "sweep_time":
                return f"{self.sweep_s:+.6E}"
            case "marker_y":
                nearest = np.abs(axis_hz - self.numbers["marker_x"]).argmin()
                return f"{self._displayed()[nearest]:+.6E}"
            case "mode" if self.family.quoted_mode:
                return f'"{self.words[name]}"'
            case _ if name in self.numbers:
                return f"{self.numbers[name]:.15g}"
            case _ if name in self.words:
                return self.words[name]
        raise _ScpiError('-113,"Undefined header"')

    def _act(self, name: str) -> None:
        match name:
            case "*RST":
                self._preset()
            case "*CLS":
                self._errors.clear()
            case "*WAI":
                self._wait()
            case "configure":
                mode = self.words["mode"]
                self._preset()
                self.words |= {"mode": mode, "measurement": "SAN"}
            case "sweep":
                if self.words["continuous"] == "0":
                    self._coming = self._acquire()
                    duration_s = (
                        self.sweep_s * self.family.processing_factor * self.numbers["count"]
                    )
                    self._busy_until = time.monotonic() + duration_s
            case "peak":
                self.numbers["marker_x"] = self._axis_hz()[self._displayed().argmax()]
            case _:
                raise _ScpiError('-113,"Undefined header"')

    def _set_word(self, name: str, argument: str) -> None:
        if name == "mode" and self.family.quoted_mode:
            if argument not in ("'SA'", '"SA"', "'NA'", '"NA"'):
                raise _ScpiError('-224,"Illegal parameter value"')
            self.words[name] = argument[1:-1]
            self._busy_until = time.monotonic() + 0.01
            return
        self._check_settled()
        word = scpi.short(argument.upper().partition(",")[0])
        allowed = {
            "detector": ("POS", "SAMP", "AVER", "NEG", "NORM", "RMS"),
            "trace_mode": (self.family.clear_write, "MAXH"),
            "unit": ("DBM", "DBUV"),
            "format": ("ASC", "REAL"),
            "byte_order": ("NORM", "SWAP"),
        }
        if word not in allowed.get(name, (word,)):
            raise _ScpiError('-224,"Illegal parameter value"')
        self.words[name] = _SWITCH.get(word, word)

    def _set_number(self, name: str, value: float) -> None:
        self._check_settled()
        family, numbers = self.family, self.numbers
        match name:
            case "center":
                value = min(max(value, 50), family.top_hz - 50)
                numbers["span"] = min(numbers["span"], 2 * value, 2 * (family.top_hz - value))
            case "span":
                value = min(
                    max(value, 10), 2 * numbers["center"], 2 * (family.top_hz - numbers["center"])
                )
            case "rbw" | "vbw":
                value = self._bandwidth_hz(value)
            case "attenuation":
                step, most = family.attenuation_db
                value = min(max(0, step * round(value / step)), most)
            case "reference" if family.attenuation_caps_reference:
                value = min(value, numbers["attenuation"] - 10)
            case "points":
                low, high = family.points_range or (family.points, family.points)
                value = min(max(round(value), low), high)
            case "count":
                value = min(max(round(value), 1), 1000)
        numbers[name] = value
        if name == "points":
            self._erase()

    def _check_settled(self) -> None:
        changing_mode = self._coming is None and time.monotonic() < self._busy_until
        if changing_mode or (self.words["mode"] != "SA" and self.family.quoted_mode):
            raise _ScpiError('-221,"Settings conflict"')

    def _bandwidth_hz(self, wanted_hz: float) -> float:
        low, high = self.family.rbw_range_hz
        ladder = [m * 10.0**e for e in range(8) for m in (1, 3) if low <= m * 10.0**e <= high]
        if self.family.rbw_rounds_down:
            return max((step for step in ladder if step <= wanted_hz), default=ladder[0])
        return min((step for step in ladder if step >= wanted_hz), default=ladder[-1])

    def _wait(self) -> None:
        time.sleep(max(0.0, self._busy_until - time.monotonic()))
        self._busy_until = 0.0

    def _axis_hz(self) -> Reals:
        center, half = self.numbers["center"], self.numbers["span"] / 2
        return np.linspace(center - half, center + half, int(self.numbers["points"]))

    def _acquire(self) -> Reals:
        if (self.words["mode"], self.words["measurement"]) != ("SA", "SAN"):
            raise _ScpiError('-221,"Settings conflict"')
        peak_detector = self.words["detector"] == "POS"
        levels = self.sweeper.sweep(self._axis_hz(), self.numbers["rbw"], peak_detector)
        if self.words["auto_sweep_time"] == "0":  # swept too fast for the filter to settle
            levels -= 3
        if self.words["trace_mode"] == "MAXH" and self._trace[0] != _NOT_A_NUMBER:
            levels = np.maximum(levels, self._trace)
        return levels

    def _displayed(self) -> Reals:
        if self.words["continuous"] == "1":
            self._trace = self._acquire()
        unit_db = 90 + 10 * math.log10(50) if self.words["unit"] == "DBUV" else 0.0
        levels: Reals = self._trace + unit_db
        return levels

    def _encode(self, levels: Reals) -> bytes:
        family = self.family
        digits = 9 if family.ascii_in_block else None
        if self.words["format"] == "REAL":
            kind = f"{family.byte_orders[self.words['byte_order']]}f{family.real_bits // 8}"
            return scpi.block(levels.astype(kind).tobytes(), digits)
        if family.ascii_in_block:
            return scpi.block(",".join(f" {level:.6e}" for level in levels).encode(), digits)
        return ",".join(f"{level:.6E}" for level in levels).encode() + family.ascii_tail
