"""The whole loop on the mock, through real pyserial and pyvisa-py."""

import numpy as np
import pytest
from pytest import approx

import reference
import tmactl
from helpers import PLANE, config, tmactl_cli, tmactl_json, toward, write_bench

RADIATED = (-7, -3, 1, 5, 9)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"analyzer": {"probe": toward(120)}},
        {"beams": {"mode": "single", "plus1": toward(70)}, "analyzer": {"probe": toward(72)}},
        {"signal": {"modulation_hz": 50e6}, "controller": {"tick_hz": 5e9}},
        {"signal": {"modulation_hz": 125e6}, "controller": {"tick_hz": 12.5e9}},
        {"signal": {"modulation_hz": 50e6, "narrowband": True}, "controller": {"tick_hz": 5e9}},
        {"signal": {"modulation_hz": 0.93e6}},
        {"controller": {"hybrid_deg": 90, "phase_sign": -1, "attenuator_sign": 1}},
        {"controller": {"attenuator_bits": 0, "dead_time_s": 80e-9}},
        {"controller": {"phase_bits": 0}, "beams": {"mode": "single"}},
    ],
    ids=str,
)
def test_measured_equals_predicted_on_the_ideal_mock(tmp_path, changes):
    result = tmactl_json("run", write_bench(tmp_path, **changes))
    carrier_hz, modulation_hz = 1e9, result["table"]["modulation_hz"]
    assert [tone["harmonic"] for tone in result["tones"]] == list(range(-7, 10))
    for tone in result["tones"]:
        assert tone["frequency_hz"] == approx(carrier_hz + tone["harmonic"] * modulation_hz)
        if tone["harmonic"] not in RADIATED:
            assert tone["in_noise"]
        elif tone["predicted_dbm"] > result["noise_floor_dbm"] + 20:
            assert tone["measured_dbm"] == approx(tone["predicted_dbm"], abs=0.1)
    assert sum(not tone["in_noise"] for tone in result["tones"]) >= 4


def test_the_mock_agrees_with_a_third_calculation(table):
    random = np.random.default_rng(0)
    gain_db, phase_deg = random.normal(0, 1, 16), random.normal(0, 30, 16)
    with tmactl.Bench.mock(
        gain_error_db=gain_db.tolist(), phase_error_deg=phase_deg.tolist()
    ) as bench:
        tones = bench.run(table)
    errors = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    waves = reference.table_waves(table, reference.line_positions(), errors)
    for k in RADIATED:
        field = abs(waves.field(k, reference.wavenumber(1e9 + k * 1e6), 80))
        assert tones[k].measured_dbm == approx(-30 + 10 * np.log10(field**2 / 16), abs=0.01)


@pytest.mark.parametrize(
    ("array", "beams"),
    [
        (PLANE, {"plus1": toward(20, 30), "minus3": toward(35, 200), "sidelobe_db": -25}),
        (
            {"kind": "cylindrical", "elements": None, "rows": 4, "columns": 12, "taper": "uniform"},
            {"plus1": toward(80, 30), "minus3": toward(110, 200), "sidelobe_db": -10},
        ),
    ],
    ids=["plane", "cylinder"],
)
def test_other_geometries_pass(tmp_path, array, beams):
    path = write_bench(tmp_path, array=array, beams=beams, analyzer={"probe": beams["plus1"]})
    result = tmactl_json("run", path)
    assert result["table"]["metrics"]["beams"]["+1"]["sidelobe_db"] <= beams["sidelobe_db"]
    assert max(abs(tone["error_percent"]) for tone in result["tones"]) < 0.01


@pytest.mark.parametrize("probe_deg", [70, 100])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"hybrid_reversed": True}, "the hybrid is reversed"),
        ({"phase_reversed": True}, "of the +1 peak"),
        ({"source_dbm": -200}, "no signal"),
    ],
)
def test_a_faulty_bench_fails_the_verdict(tmp_path, fault, words, probe_deg):
    # At 80° and 120° the phases are all near zero, where their sign cannot show.
    beams = {"plus1": toward(70), "minus3": toward(100)}
    path = write_bench(tmp_path, beams=beams, mock=fault, analyzer={"probe": toward(probe_deg)})
    output = tmactl_cli("run", path, status=1).stdout
    assert words in output
    assert "Verdict: FAIL" in output


def test_unknown_path_loss_is_fitted_and_a_given_offset_is_held(table):
    with tmactl.Bench.mock(source_dbm=-47) as bench:
        verdict = bench.run(table).verdict
    assert (verdict.passed, verdict.offset_db) == (True, approx(-47 - 10 * np.log10(16), abs=0.01))
    for source_dbm, passed in ((-47, True), (-48, False)):
        given = config(analyzer={"offset_db": verdict.offset_db})
        with tmactl.Bench.mock(given, source_dbm=source_dbm) as bench:
            assert bench.run(table).verdict.passed == passed


def test_a_sidelobe_may_move_by_many_decibels(table):
    errors = np.random.default_rng(1).normal(0, 4, 16).tolist()
    with tmactl.Bench.mock(phase_error_deg=errors) as bench:
        tones = bench.run(table)
    assert max(abs(tones[k].measured_dbm - tones[k].predicted_dbm) for k in RADIATED) > 3
    assert tones.verdict.passed


def test_a_probe_outside_the_beams_is_called_a_weak_check(table):
    with tmactl.Bench.mock(config(analyzer={"probe": toward(40)})) as bench:
        assert "weak check" in bench.run(table).verdict.warnings[0]


def test_switching_modes_from_python():
    with tmactl.Bench.mock() as bench:
        assert not bench.measure().verdict.passed
        dual = bench.dual(80, 120)
        on_beam = bench.measure()
        single = bench.single(60)
        off_beam = bench.measure()
        assert (list(dual.metrics.beams), list(single.metrics.beams)) == (["+1", "-3"], ["+1"])
        assert on_beam[1].measured_dbm - off_beam[1].measured_dbm > 28
        assert not bench.off().live
        assert all(tone.in_noise for tone in bench.measure())


def test_a_missed_limit_warns():
    with tmactl.Bench.mock(config(synthesis={"quantizer": "round"})) as bench:
        with pytest.warns(tmactl.LimitWarning, match="sidelobe_db = -30 is missed"):
            bench.dual(80, 120)
        assert bench.status().live


def test_what_leaving_a_with_block_does(serve):
    mock = serve()
    with tmactl.Bench.open("bench.toml") as bench:
        bench.single(70)
    assert mock.controller.live is not None
    with pytest.raises(tmactl.InputError), tmactl.Bench.open("bench.toml") as bench:
        bench.single(200)
    assert mock.controller.live is not None
    with pytest.raises(KeyError) as raised, tmactl.Bench.open("bench.toml") as bench:
        bench.single(75)
        raise KeyError
    assert mock.controller.live is None
    assert raised.value.__notes__ == ["The array was switched off."]
