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
    "keysight-fieldfox": Family(
        identity="Agilent Technologies,N9918A,MOCK0002,A.07.50,2014-05-14.13:27",
        headers=_COMMON
        | {
            "INST:SEL": "mode",
            "BAND:RES": "rbw",
            "BAND:VID": "vbw",
            "DISP:WIND:TRAC:Y:RLEV": "reference",
            "POW:ATT": "attenuation",
            "DET:FUNC": "detector",
            "AMPL:UNIT": "unit",
            "SWE:POIN": "points",
            "SWE:MTIM": "sweep_time",
            "TRAC:TYPE": "trace_mode",
            "CALC:MARK": "marker",
            "CALC:MARK:FUNC:MAX": "peak",
            "TRAC:DATA": "trace",
            "FORM": "format",
            "FORM:BORD": "byte_order",
            "SYST:ERR": "error",
        },
        top_hz=26.5e9,
        rbw_range_hz=(10, 5e6),
        points=401,
        points_range=(2, 10001),
        attenuation_db=(5, 30),
        trace_argument="",
        clear_write="CLRW",
        byte_orders={"NORM": "<", "SWAP": ">"},
        presets={"mode": "NA"},
        quoted_mode=True,
    ),
    "rohde-schwarz": Family(
        identity="Rohde&Schwarz,FSV-7,1307.9002K07/MOCK03,2.30 SP1",
        headers=_COMMON
        | {
            "SYST:DISP:UPD": "display",
            "BAND:RES": "rbw",
            "BAND:VID": "vbw",
            "DISP:WIND:TRAC:Y:RLEV": "reference",
            "INP:ATT": "attenuation",
            "DET:FUNC": "detector",
            "UNIT:POW": "unit",
            "SWE:POIN": "points",
            "SWE:COUN": "count",
            "SWE:TIME": "sweep_time",
            "SWE:TIME:AUTO": "auto_sweep_time",
            "DISP:TRAC:MODE": "trace_mode",
            "CALC:MARK:STAT": "marker",
            "CALC:MARK:MAX": "peak",
            "TRAC:DATA": "trace",
            "FORM": "format",
            "SYST:ERR": "error",
        },
        top_hz=7e9,
        rbw_range_hz=(1, 10e6),
        points=691,
        points_range=(101, 32001),
        attenuation_db=(5, 75),
        byte_orders={"NORM": "<"},
        presets={"auto_sweep_time": "0"},
        processing_factor=8,
    ),
    "rigol-dsa800": Family(
        identity="Rigol Technologies,DSA815,DSA8AMOCK0004,00.01.19.00.02",
        headers=_COMMON
        | {
            "BAND:RES": "rbw",
            "BAND:VID": "vbw",
            "DISP:WIN:TRAC:Y:SCAL:RLEV": "reference",
            "POW:RF:ATT": "attenuation",
            "DET": "detector",
            "UNIT:POW": "unit",
            "SWE:TIME": "sweep_time",
            "TRAC:MODE": "trace_mode",
            "CALC:MARK:STAT": "marker",
            "CALC:MARK:MAX:MAX": "peak",
            "TRAC:DATA": "trace",
            "FORM:TRAC:DATA": "format",
            "FORM:BORD": "byte_order",
            "SYST:ERR": "error",
        },
        top_hz=1.5e9,
        rbw_range_hz=(100, 1e6),
        points=601,
        attenuation_db=(1, 30),
        presets={"byte_order": "SWAP"},
        rbw_rounds_down=True,
        ascii_in_block=True,
        deaf_while_sweeping=True,
        dies_on_unknown_query=True,
    ),
    "siglent-ssa3000x": Family(
        identity="Siglent Technologies,SSA3021X,MOCK0005,1.3.9.10",
        headers=_COMMON
        | {
            "BWID:RES": "rbw",
            "BWID:VID": "vbw",
            "DISP:WIND:TRAC:Y:RLEV": "reference",
            "POW:ATT": "attenuation",
            "DET:TRAC": "detector",
            "UNIT:POW": "unit",
            "SWE:TIME": "sweep_time",
            "TRAC:MODE": "trace_mode",
            "CALC:MARK:STAT": "marker",
            "CALC:MARK:MAX": "peak",
            "TRAC:DATA": "trace",
            "FORM": "format",
        },
        top_hz=2.1e9,
        rbw_range_hz=(10, 1e6),
        points=751,
        attenuation_db=(1, 50),
        trace_argument="1",
        byte_orders={"NORM": "<"},
        presets={"format": "REAL"},
        real_bits=64,
        ascii_tail=b",\0",
        attenuation_caps_reference=True,
    ),
}
