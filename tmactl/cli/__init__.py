"""The `tmactl` command. Each command imports what it needs when it runs, so `--help` is quick."""

import io
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from tmactl._version import __version__
from tmactl.cli import demo, devices, gateware, live, offline, procedures, results, shell
from tmactl.cli.console import reporting_errors

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    epilog="Exit status: 0 done, 1 a limit was missed or a measurement disagrees, "
    "2 bad input, 3 a device fault.",
)

_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo.demo,
    "init": offline.init,
    "design": offline.design,
    "compile": offline.compile_table,
    "upload": devices.upload,
    "measure": devices.measure,
    "run": devices.run,
    "steer": live.steer,
    "load": live.load,
    "sequence": live.sequence,
    "shell": shell.shell,
    "doctor": procedures.doctor,
    "calibrate": procedures.calibrate,
    "scan": procedures.scan,
    "plot": results.plot,
    "report": results.report,
    "export": results.export,
    "status": devices.status,
    "off": devices.off,
    "mock": devices.mock,
}
for _name, _command in _COMMANDS.items():
    # `steer -10` should be told the range of theta, not that -1 is no option.
    app.command(_name, context_settings={"ignore_unknown_options": _name == "steer"})(
        reporting_errors(_command)
    )

_gateware = typer.Typer(
    help="Build or export the FPGA controller.", no_args_is_help=True, rich_markup_mode=None
)
_gateware.command("build")(reporting_errors(gateware.build))
_gateware.command("export")(reporting_errors(gateware.export))
app.add_typer(_gateware, name="gateware")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tmactl {__version__}")
        raise typer.Exit


@app.callback()
def _tmactl(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Drive a single-sideband time-modulated antenna array. Start with `tmactl demo`."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe may lack some of the characters that tmactl prints.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # Being told to end then leaves the array in the same stated way as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    app(prog_name="tmactl")
