"""What the boards accept, without synthesis."""

import zlib

import pytest

import helpers
from tmactl.gateware.boards import find_board
from tmactl.gateware.clocks import ecp5_plans, ice40_plans
from tmactl.gateware.top import assign_pins

UNCHAINED = {"phase": {"part": "pe44820"}, "attenuator": {"part": "pe43711"}}


@pytest.mark.parametrize(
    ("board", "changes", "words"),
    [
        ("ice40", {}, "did you mean ice40-hx8k?"),
        (
            "ice40-hx8k",
            {"array": {"elements": 25}, "gateware": {"slots": 8}},
            "need 108 pins with these parts, and ice40-hx8k has 103",
        ),
        ("ice40-hx8k", {"controller": {"tick_hz": 600e6}}, "the nearest is 150 MHz"),
        ("ice40-hx8k", {"gateware": {"slots": 128}}, "ice40-hx8k has 15360"),
        ("ice40-hx8k", {"controller": {"baud": 5_000_000}}, "controller.baud = 5000000"),
        ("ecp5-evn", {"controller": {"tick_hz": 800e6}}, "the nearest is 792 MHz"),
        (
            "ecp5-evn",
            {"controller": {"tick_hz": 600e6}, "array": {"elements": 17}},
            "71 geared pins",
        ),
        ("ecp5-evn", {"gateware": {"phase": {"part": "pe4312"}}}, "gateware.phase.part = 'pe4312'"),
        ("ecp5-evn", {"gateware": {"phase": {"word_bits": 5}}}, "must be below word_bits = 5"),
        ("ecp5-evn", {"gateware": {"states": {"plus": [0, 0]}}}, "must all differ"),
        (
            "ecp5-evn",
            {
                "gateware": {"attenuator": {"part": "pe4312"}},
                "controller": {"attenuator_step_db": 0.25},
            },
            "has 6 bits of 0.5 dB, which cannot give the bench's 6 of 0.25 dB",
        ),
    ],
)
def test_what_does_not_fit_is_refused_before_any_tool_runs(tmp_path, board, changes, words):
    helpers.write_bench(tmp_path, **changes)
    assert words in helpers.tmactl_cli("gateware", "build", "--board", board, status=2).stderr
    assert not (tmp_path / "gateware").exists()


@pytest.mark.parametrize("name", ["ice40-hx8k", "ecp5-evn"])
def test_the_switch_pins_do_not_move_with_the_parts_and_spare_the_uart(name):
    board = find_board(name)
    plain, unchained = (
        assign_pins(board, board.spec(helpers.config(gateware=g)), "") for g in (None, UNCHAINED)
    )
    assert list(plain.items())[:65] == list(unchained.items())[:65]
    balls = {pin.ball for pin in unchained.values()}
    assert len(balls) == 102
    resources = board.platform().resources
    uart = {ball for signal in resources["uart", 0].ios for ball in signal.ios[0].names}
    assert not balls & (uart | set(resources["clk12", 0].ios[0].names))


def test_the_default_build_reaches_10_khz_with_64_slots():
    device = find_board("ice40-hx8k").spec(helpers.config()).capabilities
    assert (device.slots, device.tick_hz / device.max_period_ticks <= 10e3) == (64, True)


def test_the_plls_make_100_mhz_within_their_ranges():
    hz = 12e6
    for pll in ice40_plans()[100_000_000]:
        assert hz / pll.divide >= 10e6
        oscillator_hz = hz / pll.divide * pll.multiply
        assert 533e6 <= oscillator_hz <= 1066e6
        hz = oscillator_hz / 2**pll.shift
    multiply, divide = ecp5_plans()[100_000_000]
    assert (hz, 12e6 * multiply / divide, 400e6 <= 12e6 * multiply <= 800e6) == (100e6, 100e6, True)


def test_firmware_with_other_wiring_is_refused(serve, tmp_path):
    mock = serve()
    helpers.write_bench(tmp_path, gateware=UNCHAINED)
    result = helpers.tmactl_cli("run", "--port", mock.port, "--resource", mock.resource, status=2)
    assert "other switch states or serial words" in result.stderr


def test_the_wiring_checksum_of_flashed_boards_stays_valid():
    line = [[element, bit, 0] for element in (1, 0) for bit in (1, 0)]
    bench = helpers.config(
        array={"elements": 2}, controller={"phase_bits": 2, "attenuator_bits": 0}
    )
    assert bench.wiring().crc32 == zlib.crc32(f"[0, 1, 2, [[{line}], 1], null]".encode())
