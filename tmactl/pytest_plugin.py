"""The `tma_bench` fixture. Pytest loads this in every project, so it imports nothing of weight."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

from tmactl.errors import TmactlError

if TYPE_CHECKING:
    from tmactl.bench import Bench


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("tmactl").addoption(
        "--tma-bench",
        metavar="BENCH",
        help="Run tma_bench tests on the hardware of this bench file, not on the mock.",
    )
    parser.addini(
        "tma_mock_bench", "The bench file that the mock plays; by default the paper's array."
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "tma_mock(**settings): needs the mock, with these [mock] keys; skipped on hardware",
    )


@pytest.fixture
def tma_bench(request: pytest.FixtureRequest) -> Iterator["Bench"]:
    """An open bench whose array is off, and is switched off again after the test."""
    try:
        bench = _open(request)
    except TmactlError as error:
        raise pytest.fail.Exception(f"tma_bench: {error}", pytrace=False) from None
    with bench:
        bench.off()
        yield bench
        if bench.config.require_controller().port != "mock":
            _switch_off(bench)


def _switch_off(bench: "Bench") -> None:
    try:
        bench.off()
    except TmactlError:  # the test closed the bench, or lost its connection
        bench.close()
        with bench.open(bench.config) as again:
            again.off()


def _open(request: pytest.FixtureRequest) -> "Bench":
    from tmactl.bench import Bench
    from tmactl.formats.config import load_config

    pytest_config = request.config
    marks = list(request.node.iter_markers("tma_mock"))
    settings = {key: value for mark in reversed(marks) for key, value in mark.kwargs.items()}
    if (path := pytest_config.getoption("--tma-bench")) is None:
        name = pytest_config.getini("tma_mock_bench")
        return Bench.mock(pytest_config.rootpath / name if name else None, **settings)
    config = load_config(pytest_config.invocation_params.dir / path)
    if marks and config.require_controller().port != "mock":
        pytest.skip("needs the mock")
    return Bench.open(config.replace(mock=settings))
