"""The metrics and tables of the pulse study."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bms_core.diagnostics.pulse import Verdict
from codegen.training.pulse.strings import StringDesign
from hil.report.study_report import ResultPlot, ResultTable, StudyReport, Value, line
from hil.studies.pulse import plots
from hil.studies.pulse.chance import format_accuracy, is_chance
from hil.studies.pulse.measured import beside_measured
from hil.studies.pulse.through_frames import DiagnosedPacks
from hil.studies.pulse.training import SHIPPED_NOISES_MV, SIZE_COLUMNS
from hil.studies.pulse.trials import CASES, TrialOutcome, study_cell
from hil.studies.pulse.verdicts import VERDICT_COLUMNS, percentage, verdict_metrics

BEST, WORST = StringDesign(96, 48, 0.10), StringDesign(48, 1, 0.04)  # in the paper
PAPERS_PCT = {BEST: 95, WORST: 49}
CLOSE_UPS = (StringDesign(48, 1, 0.02), StringDesign(48, 24, 0.10))


def build_report(
    results: plots.Results,
    ocv_alone: Mapping[str, TrialOutcome],
    diagnosed: Mapping[str, DiagnosedPacks],
    has_every_design: bool,
) -> StudyReport:
    measured_metrics, measured = beside_measured(study_cell())

    metrics: dict[str, Any] = _metrics(results[BEST]) | {"ocv_alone": _metrics(ocv_alone)} | measured_metrics
    metrics["through_frames"] = {name: _pack_metrics(each) for name, each in diagnosed.items()}
    metrics["scenarios"] = [design._asdict() | _metrics(outcomes) for design, outcomes in results.items()]
    parts = [
        _best_table(results[BEST], ocv_alone),
        _scenario_table(results),
        *(plots.accuracy_plots(results) if has_every_design else ()),
        *plots.close_ups({design: results[design] for design in CLOSE_UPS}),
        _frames_table(metrics["through_frames"], len(diagnosed["pulse"].verdict)),
        _size_plot(diagnosed["pulse"]),
        measured,
    ]
    summary = (
        "After Li and Preindl, on simulated cells at 8 degC. One pool is their protocol: training and test strings "
        "share 363 pulses. With new cells no cell is used twice, and both classes have the same mean SoC. Noise is on "
        "the string's voltage divided by the number of cells."
    )
    return StudyReport("Imbalance from a pulse and the string's voltage", summary, metrics, parts)


def _metrics(outcomes: Mapping[str, TrialOutcome]) -> dict[str, Any]:
    metrics: dict[str, Any] = {f"{case}_pct": outcomes[case].mean_pct for case in CASES}
    metrics |= {f"{case}_rest_voltage_pct": float(np.mean(outcomes[case].rest_voltage_pct)) for case in CASES}
    return metrics | {"chance": [case for case in CASES if is_chance(outcomes[case].mean_pct, outcomes[case].tests)]}


def _network(outcome: TrialOutcome) -> str:
    return format_accuracy(outcome.mean_pct, outcome.tests)


def _rest_voltage(outcome: TrialOutcome) -> str:
    return format_accuracy(float(np.mean(outcome.rest_voltage_pct)), outcome.tests)


def _best_table(outcomes: Mapping[str, TrialOutcome], ocv_alone: Mapping[str, TrialOutcome]) -> ResultTable:
    rows: list[list[Value]] = [
        ["The paper's best trial", str(PAPERS_PCT[BEST]), None, None, None],
        ["The network", *(_network(outcomes[case]) for case in CASES)],
        ["Its worst trial", *(min(outcomes[case].network_pct) for case in CASES)],
        ["The rest voltage alone", *(_rest_voltage(outcomes[case]) for case in CASES)],
        ["If only the OCV bent with SoC", *(_network(ocv_alone[case]) for case in CASES)],
    ]
    note = "In the cold, resistance bends with SoC too. The last row shows what is left without that."
    return ResultTable(f"Accuracy (%) for {plots.label(BEST)}", ("", *CASES.values()), rows, note, decimals=1)


def _scenario_table(results: plots.Results) -> ResultTable:
    rows = [
        [
            plots.label(design),
            PAPERS_PCT.get(design),
            *(_network(outcomes[case]) for case in CASES),
            *(_rest_voltage(outcomes[case]) for case in ("paper_protocol", "fresh")),
        ]
        for design, outcomes in results.items()
    ]
    columns = ("Scenario", "Paper", *CASES.values(), "Rest voltage, one pool", "Rest voltage, new cells")
    note = "The mean of the trials. Chance means that a coin would do as well in more than one of a hundred tries."
    return ResultTable("Accuracy (%) in each scenario", columns, rows, note)


def _pack_metrics(packs: DiagnosedPacks) -> dict[str, float]:
    has_verdict = packs.verdict != Verdict.UNKNOWN
    miss, found = np.abs(packs.estimate - packs.spread)[has_verdict], verdict_metrics(packs.verdict, packs.imbalanced)
    return found | {
        "frames_pct": found["right_pct"],
        "offline_pct": verdict_metrics(packs.offline_verdict, packs.imbalanced)["right_pct"],
        "without_verdict": int(np.sum(~has_verdict)),
        "spread_rmse": float(np.sqrt(np.sum(miss**2) / max(len(miss), 1))),
        "within_error_pct": percentage(miss <= packs.error[has_verdict]),
        "virtual_string_miss_mv": 1000 * packs.virtual_error_v,
    }


def _frames_table(metrics: dict[str, dict[str, float]], packs: int) -> ResultTable:
    def row(name: str, found: dict[str, float]) -> list[Value]:
        right = [found[key] for key in (*VERDICT_COLUMNS, "offline_pct")]
        size = [100 * found["spread_rmse"], found["within_error_pct"]]
        return [name, f"{SHIPPED_NOISES_MV[name]:g}", *right, *size]

    columns = ("Model", "Noise (mV)", *VERDICT_COLUMNS.values(), "Right offline (%)", *SIZE_COLUMNS)
    miss_mv = max(found["virtual_string_miss_mv"] for found in metrics.values())
    return ResultTable(
        f"The shipped models in the C firmware, on {packs} new packs of {plots.label(BEST)}",
        columns,
        [row(name, found) for name, found in metrics.items()],
        "These packs also differ in temperature and hysteresis. Offline is the same packs as "
        f"virtual strings with the same noise; those lie within {miss_mv:.2f} mV a cell of the packs in the loop.",
        decimals=1,
    )


def _size_plot(packs: DiagnosedPacks) -> ResultPlot:
    done = packs.verdict != Verdict.UNKNOWN
    truth, estimate, error = (100 * values[done][:500] for values in (packs.spread, packs.estimate, packs.error))
    bars = {"array": error.round(2).tolist(), "thickness": 0.4, "width": 0}
    traces = [line("firmware", truth, estimate, mode="markers", error_y=bars), line("exact", [0, 12], [0, 12])]
    return ResultPlot("The spread of SoC, at 0.1 mV", "True (%)", "Estimate, with its 95 % error (%)", traces)
