"""Commands that turn stored results into figures, pages and other tools' files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tmactl.cli import options
from tmactl.cli.console import print_json

_HELP = "A design, table, calibration or record."
Stored = Annotated[Path, Argument(metavar="FILE", help=_HELP)]


def plot(
    file: Stored,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A .png, .svg or .pdf; by default FILE as .png.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Draw a stored result."""
    from tmactl.formats.results import load_result

    result = load_result(file)
    options.check_output(output := output or file.with_suffix(".png"), file)

    from tmactl.report import figures

    figures.save_figure(figures.panels(result), output)
    _wrote(output, as_json)


def report(
    files: Annotated[list[Path], Argument(metavar="FILE...", help=_HELP)],
    output: Annotated[Path, Option("--output", "-o", help="The page to write.")] = Path(
        "report.html"
    ),
    as_json: options.Json = False,
) -> None:
    """Put stored results on one self-contained HTML page."""
    from tmactl.formats.files import write_atomically
    from tmactl.formats.results import load_result

    options.check_output(output, *files)
    results = {str(file): load_result(file) for file in files}

    from tmactl.report.page import report_page

    write_atomically(output, report_page(results))
    _wrote(output, as_json)


def export(
    file: Stored,
    output: Annotated[
        Path,
        Option("--output", "-o", help="A .csv; for a table also .mem, .coe, .mif, .h or .vcd."),
    ],
    as_json: options.Json = False,
) -> None:
    """Write a stored result in another tool's format."""
    from tmactl.formats.files import write_atomically
    from tmactl.formats.results import exported, load_result

    options.check_output(output, file)
    write_atomically(output, exported(load_result(file), output.suffix.lower()))
    _wrote(output, as_json)


def _wrote(output: Path, as_json: bool) -> None:
    if as_json:
        print_json({"output": str(output)})
    else:
        print(f"Wrote {output}.")
