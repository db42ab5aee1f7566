"""`bmsloop replay`"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hil.cli.console import Exit, JsonFlag, console_for, finish, print_json
from hil.cli.target_options import TargetFlags, Targets
from hil.workflows import log_options as reading
from hil.workflows.terminal import err
from plant.files.errors import InputError

Estimator = Literal["ekf", "coulomb", "linear", "mlp", "cnn", "fading", "custom"]
RESULT_FORMAT = 1
WRITTEN = ("trace.csv", "scenario.toml", "result.json", "report.html")


def command(
    log: Annotated[Path, typer.Argument(help="A log of a cell or a pack, with time, current and voltage.")],
    cell: Annotated[str, typer.Option(help="A preset or a cell file.")],
    estimator: Annotated[Estimator, typer.Option(help="The firmware's SoC estimator.")] = "ekf",
    start_soc: Annotated[
        float | None, typer.Option(help="The estimator's initial SoC. [default: from the voltage]")
    ] = None,
    true_soc: Annotated[
        float | None, typer.Option(help="The true SoC at the log's start. [default: from the voltage]")
    ] = None,
    network: Annotated[
        str | None, typer.Option(help="A model made by `train soc`; for custom, the .toml file of your own.")
    ] = None,
    backend: Annotated[Literal["compact", "m2cgen"], typer.Option(help="How the network becomes C.")] = "compact",
    *,
    target: Annotated[Targets, TargetFlags("replay")],
    out: Annotated[Path, typer.Option(help="Output folder for the trace and the report.")] = Path("out/replay"),
    series: Annotated[
        int, typer.Option(min=1, max=4096, help="In a pack's log, the number of cells in series. The mean is replayed.")
    ] = 1,
    parallel: reading.ParallelOption = 1,
    always_closed: Annotated[
        bool, typer.Option("--always-closed", help="Report the contactors closed in the log's rests too.")
    ] = False,
    ambient_c: reading.AmbientsOption = None,
    log_options: reading.LogFlags = None,
    as_json: JsonFlag = False,
) -> None:
    """Send a measured log through frames to the firmware, and score its estimate of SoC."""
    for option, soc in (("--start-soc", start_soc), ("--true-soc", true_soc)):
        if soc is not None and not 0 <= soc <= 1:
            raise InputError(f"{option} {soc:g} is outside 0 to 1. For 80 %, write 0.8.")
    if {log.resolve(), Path(cell).resolve()} & {(out / name).resolve() for name in WRITTEN}:
        raise InputError(f"--out {out}: the results would overwrite an input file. Choose another folder.")

    import tomli_w

    from hil.report.result_file import replacing_reports, write_result
    from hil.scenario import load_scenario
    from hil.workflows.replay.networks import choose_network
    from hil.workflows.replay.player import one_cell_scenario, play
    from hil.workflows.replay.scoring import compare, describe_replay, write_trace
    from plant.cell.definition import find_cell, load_cell, preset_names
    from plant.fitting.record import check_belongs, for_one_cell

    model = load_cell(cell)
    (record,), notes = reading.read_records([log], log_options, ambient_c, thin=False)
    record = for_one_cell(record, series, parallel)
    check_belongs(record, model)
    network, network_notes = choose_network(estimator, model, network)
    cell = cell if cell.lower() in preset_names() else str(find_cell(cell).absolute())
    scenario = one_cell_scenario(cell, backend, method=estimator, initial_soc=start_soc, network=network)
    loaded = load_scenario(scenario)
    config = loaded.config
    out.mkdir(parents=True, exist_ok=True)
    (out / "scenario.toml").write_text(tomli_w.dumps(scenario), encoding="utf-8")
    comparison = compare(model, record, start_soc, true_soc)
    with replacing_reports(out), err.status("Replaying"):
        played = play(record, config, target.name, target.options, always_closed)
    write_trace(out / "trace.csv", comparison, played)
    if played.stopped_by:
        err.print(f"The trace of the first {len(played.soc)} rows is in {out / 'trace.csv'}.")
        if isinstance(played.stopped_by, KeyboardInterrupt):
            finish(Exit.INTERRUPTED)
        raise played.stopped_by
    summary = f"{len(played.soc)} rows to the estimator {estimator} on {target.name}, for the cell {model.name}."
    results = describe_replay(comparison, played, summary, [*model.report_notes, *network_notes, *loaded.notes, *notes])
    report = out / "report.html"
    results.write_html(report)
    result = {"format": RESULT_FORMAT, **results.result()["figures"], "report": str(report)}
    write_result(result, out)
    console = console_for(as_json)
    results.print(console)
    console.print(f"Report: {report}")
    if as_json:
        print_json(result)
