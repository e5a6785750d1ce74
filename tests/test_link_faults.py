"""Uploads over a bad link, and ports that others use."""

import os
import time
from collections import Counter

import numpy as np
import pytest

import helpers
import tmactl
from devices import MockPort, random_image, small_spec
from tmactl import DeviceError
from tmactl.controller.link import open_port
from tmactl.emulator.faults import LINK_FAULTS, LinkFaults


def test_a_thousand_uploads_under_faults():
    random, port = np.random.default_rng(0), MockPort(small_spec(30))  # two frames a table
    faults = LinkFaults(port.device, random, 0.0)
    seen, resets, outcomes = [], [], Counter()
    receive, reset = port.device.receive, port.device.reset

    def watched(data):
        replies = b""
        for frame in data.split(b"\xc0")[:-1]:
            replies += receive(frame + b"\xc0")
            seen.append(port.device.live)
        return replies + receive(data.rpartition(b"\xc0")[2])

    port.device.receive, port.device.reset = watched, lambda: (resets.append(1), reset())
    driver = port.driver()
    port.exchange = faults.exchange
    for _ in range(1000):
        old, new = port.device.live, random_image(random, 30, 100)
        seen.clear()
        resets.clear()
        faults.planted.clear()
        chances = np.array([4, 4, 4, 4, 1, 1, random.choice([4, 40])])
        faults.planted.extend(random.choice([*LINK_FAULTS, None], 16, p=chances / chances.sum()))
        try:
            driver.store(3, [new])
            driver.activate(3, new.crc32)
        except DeviceError as error:
            outcomes["failed"] += 1
            assert "The array" in str(error)
            if "keeps its previous table" in str(error):
                assert port.device.live == old or resets
        else:
            outcomes["done"] += 1
            assert port.device.live == new or (resets and new in seen)
        assert all(live in (old, new) or (live is None and resets) for live in seen)
        # Bytes that are still on their way arrive before the next upload is judged.
        faults.planted.clear()
        port.write(b"\xc0")
        assert port.device.live in (old, new) or (port.device.live is None and resets)
    assert min(outcomes["done"], outcomes["failed"]) > 200


def test_a_flaky_bench_runs_the_loop_over_real_sockets(table):
    bench = helpers.config(controller={"timeout_s": 0.05}, analyzer={"timeout_s": 0.5})
    with tmactl.Bench.mock(bench, preset="flaky", seed=2) as flaky:
        assert all(flaky.run(table).verdict.passed for _ in range(10))
        assert flaky.status().damaged_frames > 0


def test_an_unplugged_controller_says_what_the_array_may_be_doing(table):
    with pytest.raises(DeviceError) as raised, tmactl.Bench.mock() as bench:
        bench.upload(table)
        bench.inject("link-unplug")
        bench.single(70)
    assert "lost the controller" in str(raised.value)
    assert "Switching off failed too. The array may still be radiating" in str(raised.value)


def test_a_table_that_changes_during_a_sweep_is_no_reading(serve, table):
    mock = serve()
    with tmactl.Bench.open() as bench:
        bench.upload(table)
        sweep = mock.analyzer.sweeper.sweep
        mock.analyzer.sweeper.sweep = lambda *a: (sweep(*a), mock.controller.reset())[0]
        with pytest.raises(DeviceError, match=r"changed during the sweep.*The array is off"):
            bench.measure()


def test_a_second_program_cannot_open_the_mock(serve):
    serve()
    with tmactl.Bench.open() as first:
        with pytest.raises(DeviceError, match="another program"):
            tmactl.Bench.open()
        assert not first.status().live


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_second_program_cannot_open_a_serial_device():
    ours, theirs = os.openpty()
    first = open_port(os.ttyname(theirs), 115200, 0.1)
    try:
        with pytest.raises(DeviceError, match="Another program has it open"):
            open_port(os.ttyname(theirs), 115200, 0.1)
    finally:
        first.close()
        os.close(ours)
        os.close(theirs)


def test_an_open_bench_feeds_the_watchdog_and_a_closed_one_does_not(serve, table):
    mock = serve(controller={"watchdog_s": 1})
    with tmactl.Bench.open() as bench:
        bench.upload(table)
        time.sleep(1.3)
        assert mock.controller.live is not None
    time.sleep(1.1)
    assert "the watchdog tripped" in helpers.tmactl_cli("status").stdout
