"""`tmactl demo`: the whole loop on the mock."""

from pathlib import Path
from typing import Annotated

from typer import Option

from tmactl.cli import options
from tmactl.cli.console import finish, print_blocks, print_json
from tmactl.cli.devices import measurement_json
from tmactl.cli.offline import make_table


def demo(
    output: Annotated[Path, Option("--output", "-o", help="The figure to write.")] = Path(
        "tmactl-demo.png"
    ),
    as_json: options.Json = False,
) -> None:
    """Run the paper's 16-element array on the mock, in dual and then single mode."""
    from tmactl.bench import Bench
    from tmactl.report import figures, text

    options.check_output(output)
    figures.figure_kind(output)
    runs = {}
    blocks: text.Blocks = ["The paper's 16-element array, on a simulated bench."]
    with Bench.mock() as bench:
        for mode in ("dual", "single"):
            table = make_table(bench.config.replace(beams={"mode": mode}))
            measurement = bench.run(table)
            runs[mode] = table, measurement
            blocks += ["", f"== {mode.capitalize()} mode ==", *text.table_blocks(table)]
            blocks += text.measurement_blocks(bench.config, measurement)
    figures.save_figure(figures.demo_figure(list(runs.values())), output)
    if as_json:
        results = {
            mode: {"table": table.model_dump(mode="json"), **measurement_json(measurement)}
            for mode, (table, measurement) in runs.items()
        }
        print_json({**results, "figure": str(output)})
    else:
        print_blocks([*blocks, "", f"Wrote {output}."])
    finish(all(measurement.verdict.passed for _, measurement in runs.values()))
