"""How each analyzer family behaves, from its makers' guides and owners' reports.

This is kept apart from the profiles in instruments/, so that a mistake in one shows against the
other. Headers are in the form that `scpi.canonical` gives.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Family:
    identity: str
    headers: Mapping[str, str]  # header: the setting or action that it reaches
    top_hz: float
    rbw_range_hz: tuple[float, float]
    points: int
    attenuation_db: tuple[float, float]  # step, most
    trace_argument: str = "TRACE1"
    clear_write: str = "WRIT"
    byte_orders: Mapping[str, str] = field(default_factory=lambda: {"NORM": ">", "SWAP": "<"})
    presets: Mapping[str, str] = field(default_factory=dict)
    no_error: str = '0,"No error"'
    points_range: tuple[int, int] | None = None  # None: the setter has no effect
    rbw_rounds_down: bool = False
    real_bits: int = 32
    ascii_in_block: bool = False
    ascii_tail: bytes = b""
    quoted_mode: bool = False  # the mode is quoted and case-sensitive, and its reply must be read
    deaf_while_sweeping: bool = False
    dies_on_unknown_query: bool = False
    attenuation_caps_reference: bool = False
    processing_factor: float = 1.0  # the real duration of a sweep over the reported one


_COMMON = {
    "FREQ:CENT": "center",
    "FREQ:SPAN": "span",
    "FREQ:STAR": "start",
    "FREQ:STOP": "stop",
    "INIT:CONT": "continuous",
    "INIT:IMM": "sweep",
    "INIT": "sweep",
    "CALC:MARK:X": "marker_x",
    "CALC:MARK:Y": "marker_y",
}

FAMILIES = {
    "keysight-x": Family(
        identity="Agilent Technologies,N9020A,MOCK0001,A.14.13",
        headers=_COMMON
        | {
            "INST:SEL": "mode",
            "CONF": "measurement",
            "CONF:SAN": "configure",
            "BAND:RES": "rbw",
            "BAND:VID": "vbw",
            "DISP:WIND:TRAC:Y:RLEV": "reference",
            "POW:ATT": "attenuation",
            "DET:TRAC": "detector",
            "UNIT:POW": "unit",
            "SWE:POIN": "points",
            "SWE:TIME": "sweep_time",
            "TRAC:TYPE": "trace_mode",
            "CALC:MARK:MAX": "peak",
            "TRAC:DATA": "trace",
            "FORM": "format",
            "FORM:BORD": "byte_order",
            "SYST:ERR": "error",
        },
        top_hz=1e13,
        rbw_range_hz=(1, 8e6),
        points=1001,
        points_range=(1, 20001),
        attenuation_db=(2, 70),
        presets={"mode": "BASIC", "measurement": "CHP"},
        no_error='+0,"No error"',
    ),
}
