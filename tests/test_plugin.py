"""The pytest plugin in a user's project, and its assertions."""

import subprocess
import sys
from pathlib import Path

import pytest

import tmactl
from tmactl import testing

USERS_TESTS = """
import pytest

def test_beam(tma_bench):
    assert not tma_bench.status().live
    tma_bench.single(80)
    assert tma_bench.measure().verdict.passed
    tma_bench.close()

@pytest.mark.tma_mock(hybrid_reversed=True)
def test_fault(tma_bench):
    tma_bench.single(80)
    assert not tma_bench.measure().verdict.passed
"""


def run_pytest(source, *arguments):
    Path("test_user.py").write_text(source)
    command = [sys.executable, "-m", "pytest", "-q", "--strict-markers", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def test_the_fixture_is_the_mock_by_default():
    assert "2 passed" in run_pytest(USERS_TESTS)


def test_the_option_reaches_the_users_bench_and_leaves_it_off(serve):
    mock = serve()
    assert "1 passed, 1 skipped" in run_pytest(USERS_TESTS, "--tma-bench=bench.toml")
    assert (mock.analyzer.sweeper.sweeps, mock.controller.live) == (1, None)


def test_a_missing_bench_fails_and_does_not_fall_back_on_the_mock():
    output = run_pytest(USERS_TESTS, "--tma-bench=absent.toml")
    assert "absent.toml: cannot be read" in output
    assert "2 errors" in output


def test_the_plugin_loads_nothing_heavy():
    source = (
        "import sys\n"
        "def test_light():\n"
        "    assert 'tmactl.pytest_plugin' in sys.modules\n"
        "    assert not {'numpy', 'pydantic', 'serial', 'typer'} & set(sys.modules)\n"
    )
    assert "1 passed" in run_pytest(source)


@pytest.fixture(scope="module")
def readings(table):
    with tmactl.Bench.mock() as bench:
        found = bench.run(table), bench.scan()
        bench.inject(source_dbm=-250)
        return *found, bench.run(table), bench.scan(start_deg=70, stop_deg=90)


def test_assertions_that_hold_and_their_readable_failures(readings):
    tones, scan, silence, silent_scan = readings
    testing.assert_passes(tones)
    testing.assert_tone(tones, -3, within_db=0.1)
    testing.assert_tone_below(tones, -3, -40)
    testing.assert_pointing(scan, -3, 120)
    testing.assert_sidelobes_below(scan, 1, -30)
    for check, arguments, words in [
        (testing.assert_passes, (silence,), "no signal"),
        (testing.assert_tone, (tones, 1, -10), r"harmonic \+1 is -20.\d+ dBm, not -10.00 ± 1 dBm"),
        (testing.assert_tone, (tones, 1, float("nan")), "not nan"),
        (testing.assert_tone, (tones, 2), "in the noise"),
        (testing.assert_tone_below, (tones, -3, -70), "the limit is -70 dB"),
        (testing.assert_tone_below, (silence, -3, -1), "reference harmonic"),
        (
            testing.assert_pointing,
            (scan, 1, 85),
            r"points at (79|80).\d+° \(.* from broadside\), not 85 ± 1°",
        ),
        (testing.assert_pointing, (silent_scan, 1, 80), "heard no"),
        (testing.assert_sidelobes_below, (scan, 1, -40), "the limit is -40 dB"),
    ]:
        with pytest.raises(AssertionError, match=words) as raised:
            check(*arguments)
        assert "Verdict:" in str(raised.value)
