"""`tmactl gateware`: build or export the reference FPGA controller."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

from tmactl.cli import options
from tmactl.cli.console import finish, print_json
from tmactl.errors import InputError

Folder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to write into.")]


def build(
    board: Annotated[str, Option(metavar="ice40-hx8k|ecp5-evn", help="The development board.")],
    bench: options.OptionalBenchFile = None,
    output: Folder = Path("gateware"),
    as_json: options.Json = False,
) -> None:
    """Make a bitstream, its Verilog, a pin list and a timing summary."""
    config = options.load_bench_or_example(bench)
    with _needing_the_extra():
        from tmactl.gateware import boards
        from tmactl.gateware.build import build as run_build

        target = boards.find_board(board)
        result = run_build(target, config, output, lambda stage: print(stage, file=sys.stderr))
    flashing = result.bitstream and target.flashing.format(bitstream=result.bitstream)
    if as_json:
        print_json(
            {
                "board": board,
                "bitstream": result.bitstream and str(result.bitstream),
                "timing_met": result.bitstream is not None,
                "tick_hz": result.spec.tick_hz,
                "prepare_ns": result.spec.capabilities.prepare_ns,
                "clocks": {name: clock._asdict() for name, clock in result.clocks.items()},
                "cells": {
                    name: {"used": a, "available": b} for name, (a, b) in result.cells.items()
                },
                "warnings": result.warnings,
            }
        )
    else:
        print(f"Built for {config.origin}: {result.spec.elements} elements on {board}.")
        print(result.summary(), end="")
        if flashing:
            print(f"The pins are in {output / 'pins.csv'}. Flash the board with:\n  {flashing}")
            print("This design has been simulated, but no board has run it.")
        else:
            print("No bitstream was written. Lower controller.tick_hz, or use fewer elements.")
    finish(result.bitstream is not None)


def export(
    bench: options.OptionalBenchFile = None,
    output: Folder = Path("gateware"),
    link_hz: Annotated[
        int, Option(min=1000, max=10**9, help="The clock of the protocol logic.")
    ] = 12_000_000,
    gearing: Annotated[
        int, Option(metavar="1|2|4", help="Ticks in each cycle of the tick clock.")
    ] = 1,
    as_json: options.Json = False,
) -> None:
    """Write the controller as portable Verilog, for any vendor's tools."""
    from tmactl.formats.files import write_atomically

    config = options.load_bench_or_example(bench)
    if gearing not in (1, 2, 4):
        raise InputError(f"--gearing {gearing}: must be 1, 2 or 4")
    if link_hz > (tick_clock_hz := config.require_controller().tick_hz / gearing):
        raise InputError(
            f"--link-hz {link_hz}: must be at most the tick clock, {tick_clock_hz:.0f} Hz"
        )
    with _needing_the_extra():
        from tmactl.gateware.build import make_folder, part_warnings
        from tmactl.gateware.export import MODULE, core_verilog
        from tmactl.gateware.spec import Spec

        text = core_verilog(Spec.of(config, link_hz, gearing))
    make_folder(output)
    write_atomically(path := output / f"{MODULE}.v", text)
    if as_json:
        print_json({"verilog": str(path), "warnings": part_warnings(config)})
    else:
        print(
            *(f"Warning: {w}." for w in part_warnings(config)),
            f"Wrote {path} for {config.origin}.",
            sep="\n",
        )


@contextmanager
def _needing_the_extra() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"{error.name} is not installed; install tmactl with its gateware extra, as in "
            'pip install ".[gateware]" from its folder'
        ) from None
