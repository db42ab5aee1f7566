"""`bmsloop train pulse`"""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from bms_core.diagnostics.pulse import Verdict
from bms_core.inference import Model, save_model
from codegen.training.datasets import PANASONIC
from codegen.training.pulse.diagnostic import Sensor, fit_diagnostic
from codegen.training.pulse.errors import Tolerances
from codegen.training.pulse.network import Schedule, Split, accuracy_pct, fit_classifier
from codegen.training.pulse.scope import Scope, with_scope
from codegen.training.pulse.strings import LOW_COUNTS, Conditions, Range, StringDesign, Strings
from hil.report.study_report import ResultPlot, ResultTable, StudyReport, line
from hil.studies.options import SeedOption, number_between
from hil.studies.pulse import sources
from hil.studies.pulse.chance import format_accuracy
from hil.studies.pulse.measured import beside_measured
from hil.studies.pulse.verdicts import VERDICT_COLUMNS, diagnose, percentage, verdict_metrics
from hil.workflows import log_options as reading
from hil.workflows.terminal import err
from plant.cell.definition import load_cell
from plant.cell.smooth import smoothed
from plant.files.errors import InputError
from plant.files.numbers import CELSIUS_RANGE
from plant.pack.settings import MAX_ROWS

SHIPPED_NOISES_MV = {"pulse": 0.1, "pulse-1mv": 1.0}
SHIPPED = Conditions(mean_soc=(0.28, 0.48), temp_c=(6.0, 12.0), hysteresis=(-1.0, 1.0))
# The handshake number includes this range, so it stays as it was released.
SHIPPED_REST_V = (3.5306, 3.6557)
# The designs of strings from logs
TRAINED_SEVERITIES = (0.04, 0.06, 0.08, 0.10, 0.12, 0.14)  # 0.02 drowns in noise, and would only add false alarms
LOW_FRACTIONS = (1 / 6, 1 / 3, 1 / 2)  # with fewer low cells, an imbalanced string is much like a balanced one
ONE_POOL_SCHEDULE = Schedule(epochs=40, patience=20, batch=256)
SIZE_COLUMNS = ("Spread's RMSE (points)", "Within its error (%)")
RangeOption = Annotated[tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The range to simulate.")]


def train(
    out: Path,
    logs: Annotated[
        list[Path] | None, typer.Argument(help="Pulse logs of single cells, to use instead of simulated pulses.")
    ] = None,
    cell: Annotated[
        str | None, typer.Option(help=f"A preset or cell file. Default without logs: {PANASONIC.name}.")
    ] = None,
    soc: RangeOption = None,
    temp_c: RangeOption = None,
    cells: Annotated[
        int | None, typer.Option(min=2, max=MAX_ROWS, help="Number of cells in series. Default: 3 to 96.")
    ] = None,
    noise_mv: Annotated[float | None, number_between(0, 100, "Noise on the string voltage, per cell.")] = None,
    strings: Annotated[
        int, typer.Option(min=1000, max=1_000_000, help="Number of strings for training, validation and test.")
    ] = 300_000,
    seed: SeedOption = 1,
    rest_s: Annotated[float, number_between(0, 86_400, "Minimum rest before a logged pulse.")] = 1800.0,
    start_soc: reading.StartSocsOption = None,
    capacity_ah: Annotated[float | None, number_between(0.001, 10_000, "Capacity of the logged cells.")] = None,
    ambient_c: reading.AmbientsOption = None,
    cell_error_pct: Annotated[
        float, number_between(0.1, 20, "Error of the simulated cell's resistances and time constants to train over.")
    ] = 100 * Tolerances.cell,
    gain_error_pct: Annotated[
        float, number_between(0.01, 2, "Gain error of the string voltage's sensor to train over.")
    ] = 100 * Tolerances.gain,
    log_options: reading.LogFlags = None,
) -> StudyReport:
    """Train the pulse diagnostic. With no options, this rebuilds the two shipped models."""
    if logs and (soc or temp_c):
        raise InputError("--soc and --temp-c cannot be used with logs, which have their own SoC and temperature.")
    rng, sizes = np.random.default_rng(seed), [cells] if cells else list(LOW_COUNTS)
    tolerances, metrics = Tolerances(cell_error_pct / 100, gain_error_pct / 100), dict[str, Any]()
    closing: list[ResultTable | str] = []
    if logs:
        records, notes = reading.read_records(logs, log_options, ambient_c, thin=False)
        start_socs, known = reading.start_socs(start_soc, len(logs)), load_cell(cell) if cell else None
        pulses, socs, left_out = sources.logged_pulses(records, start_socs, known, capacity_ah, rest_s)
        designs = _designs(sizes)
        source = sources.from_pulses(rng, pulses, socs, designs, math.ceil(strings / len(designs)))
        metrics["pulses"] = len(pulses)
        closing += [*source.notes, *left_out, *notes]
    else:
        mean_soc = _range("--soc", soc or SHIPPED.mean_soc, 0, 1)
        conditions = Conditions(
            mean_soc, _range("--temp-c", temp_c or SHIPPED.temp_c, *CELSIUS_RANGE), SHIPPED.hysteresis
        )
        simulated = smoothed(load_cell(cell or PANASONIC.name))
        with err.status("Making strings"):
            source = sources.from_plant(rng, simulated, conditions, tolerances, sizes, strings)
        if not (cell or soc):
            source = replace(source, rest_v=SHIPPED_REST_V)
        if simulated.name == PANASONIC.name:
            metrics, comparison = beside_measured(simulated)
            closing.append(comparison)

    noises_mv = SHIPPED_NOISES_MV if noise_mv is None else {"pulse": noise_mv}
    scores, parts = _train_all(rng, source, noises_mv, tolerances, sizes[0], out)
    summary = f'They are in {out}. A scenario takes one as [controller.pulse] model = "PATH.npz".'
    return StudyReport("Networks for the pulse diagnostic", summary, metrics | scores, [*parts, *closing])


def _designs(sizes: list[int]) -> list[StringDesign]:
    lows = sorted({(size, max(round(size * fraction), 1)) for size in sizes for fraction in LOW_FRACTIONS})
    return [StringDesign(size, low, severity) for size, low in lows for severity in TRAINED_SEVERITIES]


def _range(option: str, given: Range, minimum: float, maximum: float) -> Range:
    if not minimum <= given[0] < given[1] <= maximum:
        raise InputError(
            f"{option} {given[0]:g} {given[1]:g}: LOW must be below HIGH, and both within {minimum:g} to {maximum:g}."
        )
    return given


def _train_all(
    rng: np.random.Generator,
    source: sources.StringSource,
    noises_mv: Mapping[str, float],
    tolerances: Tolerances,
    fewest_cells: int,
    folder: Path,
) -> tuple[dict[str, Any], list[ResultTable | ResultPlot]]:
    metrics, rows, curves = {}, [], []
    for name, noise_mv in noises_mv.items():
        sensor = Sensor(tolerances, noise_mv / 1000, source.rest_v)
        with err.status(f"Training {name}"):
            metrics[name], losses = _train_one(rng, source, sensor, fewest_cells, folder / f"{name}.npz")
        rows.append(_row(name, noise_mv, metrics[name], source.independent_tests))
        curves.append(line(name, np.arange(len(losses)) + 1, losses))
    note = (
        "Scored on test strings of new cells, with all the spreads, errors and noises of training. "
        "Forced is the accuracy if the answer could not be unknown. Refused is of the strings with far larger errors."
    )
    if source.one_pool:
        note += " One pool is the paper's protocol, which tests on the pulses that it trained on, so it is optimistic."
    columns = ("Model", "Noise (mV)", *VERDICT_COLUMNS.values(), "Refused (%)", "Forced (%)", "One pool (%)")
    return metrics, [
        ResultTable("Models", (*columns, *SIZE_COLUMNS), rows, note, decimals=1),
        ResultPlot("Validation loss", "Epoch", "Loss", curves),
    ]


def _train_one(
    rng: np.random.Generator, source: sources.StringSource, sensor: Sensor, fewest_cells: int, path: Path
) -> tuple[dict[str, float], list[float]]:
    fitted = fit_diagnostic(rng, source.data, sensor)
    scope = Scope(
        format=Scope.NEWEST_FORMAT,
        cell=source.cell_name,
        current_a=source.current_a,
        fewest_cells=fewest_cells,
        rest_min_v=source.rest_v[0],
        rest_max_v=source.rest_v[1],
        temp_min_c=source.temp_c[0],
        temp_max_c=source.temp_c[1],
        noise_v=sensor.noise_v,
        limits=fitted.limits,
    )
    model = with_scope(fitted.model, scope, source.credit)
    save_model(model, path)
    found = _score(model, sensor.read(rng, source.data.test))
    if source.one_pool:
        pooled = Split._make(strings.with_noise(rng, sensor.noise_v) for strings in source.one_pool)
        classifier = fit_classifier(rng, pooled, ONE_POOL_SCHEDULE).model
        found["one_pool_pct"] = accuracy_pct(classifier.scores(pooled.test.voltage_v)[:, 0], pooled.test)
    return found, fitted.history.validation_by_epoch


def _score(model: Model, test: Strings) -> dict[str, float]:
    verdicts, scores = diagnose(model, test.voltage_v)
    inside = test.rows(~test.outside)
    probability, spread, error, _ = scores[~test.outside].T
    miss = np.abs(spread - inside.spread)
    return verdict_metrics(verdicts[~test.outside], inside.imbalanced) | {
        "refused_pct": percentage(verdicts[test.outside] == Verdict.UNKNOWN),
        "accuracy_pct": accuracy_pct(probability, inside),
        "spread_rmse": float(np.sqrt(np.mean(miss**2))),
        "within_error_pct": percentage(miss <= error),
    }


def _row(name: str, noise_mv: float, found: dict[str, float], tests: int) -> list[str | float | None]:
    verdicts = [found[key] for key in (*VERDICT_COLUMNS, "refused_pct")]
    forced = [format_accuracy(found["accuracy_pct"], tests), found.get("one_pool_pct")]
    return [f"{name}.npz", f"{noise_mv:g}", *verdicts, *forced, 100 * found["spread_rmse"], found["within_error_pct"]]
