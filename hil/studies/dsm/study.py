"""`bmsloop study dsm`"""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from hil.campaign.engine import Workers, in_order
from hil.cli.console import err
from hil.report.findings import Findings, Plot, Table, beside_paper
from hil.studies.dsm import benches, parts
from hil.studies.dsm.cycling import Bench, Trial, run_trials, window_s
from hil.studies.dsm.parts import NAMES, Outcomes, plain
from plant.files.errors import InputError

CYCLES, DRIFT_CYCLES, PAPERS_CYCLES = 20, 40, 9
CUT_OFF_FILTERS_S = (0.0, 30.0)
MOST_STEPS = 20_000_000  # of one trial
PAPERS_GAIN_PCT = 100 * (59_500 / 57_500 - 1)
OWN = "With --scenario: "


def study(
    seed: Annotated[int, typer.Option(min=0, max=2**62)] = 1,
    scenario: Annotated[str | None, typer.Option(help="Cycle this scenario's pack, not the paper's.")] = None,
    current_a: Annotated[float | None, typer.Option(min=0.001, max=1e5, help=OWN + "by default C/4.")] = None,
    low_v: Annotated[float | None, typer.Option(min=0.1, max=6.5, help=OWN + "a discharge's cut-off.")] = None,
    high_v: Annotated[float | None, typer.Option(min=0.1, max=6.5, help=OWN + "a charge's cut-off.")] = None,
    noise_v: Annotated[float | None, typer.Option(min=0.0001, max=1, help=OWN + "the taps' noise.")] = None,
    cycles: Annotated[int | None, typer.Option(min=2, max=1000, help=OWN + f"by default {CYCLES}.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, max=1024, help="Local processes. [default: all cores]")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
) -> Findings:
    """Reproduce Lin et al.: balance with one capacitor, by voltage and by a ledger of what it has carried."""
    if scenario:
        bench = benches.own_pack(scenario, seed, current_a, low_v, high_v, noise_v)
        return _of_own_pack(bench, cycles or CYCLES, Workers(workers, scheduler))
    if any((current_a, low_v, high_v, noise_v, cycles)):
        raise InputError("The paper's packs are cycled as it says. To choose how, add --scenario capacitor or a file.")
    return _of_the_paper(seed, Workers(workers, scheduler))


def _comparison(cycles: int) -> list[Trial]:
    clean = [Trial(strategy, False, cycles) for strategy in ("voltage", "filtered_voltage", "dsm")]
    return [*clean, *(Trial(strategy, True, cycles) for strategy in NAMES)]


def _noisy_cut_offs(cycles: int) -> list[Trial]:
    return [Trial(name, True, cycles, filter_s) for name in ("voltage", "dsm") for filter_s in CUT_OFF_FILTERS_S]


def _drifting(strategy: str, is_noisy: bool = True) -> Trial:
    return Trial(strategy, is_noisy, DRIFT_CYCLES, drifts=benches.DRIFTS)


def _run(plans: Sequence[tuple[Bench, list[Trial]]], workers: Workers) -> list[tuple[Bench, Outcomes]]:
    tasks = [(bench, [t for t in trials if t.strategy == name]) for bench, trials in plans for name in NAMES]
    with err.status(f"Cycling {sum(len(trials) for _, trials in plans)} packs through frames"):
        answers = in_order(run_trials, tasks, workers)
    found: dict[str, dict[Trial, Any]] = {bench.title: {} for bench, _ in plans}
    for (bench, trials), cycled in zip(tasks, answers, strict=True):
        found[bench.title].update(zip(trials, cycled, strict=True))
    return [(bench, found[bench.title]) for bench, _ in plans]


def _figures(outcomes: Outcomes) -> dict[str, Any]:
    figures: dict[str, Any] = {"unbalanced_ah": plain(outcomes, None, True).settled_ah}
    for key, strategy in (("tv", "voltage"), ("filtered_tv", "filtered_voltage"), ("dsm", "dsm")):
        figures[f"{key}_clean_ah"] = plain(outcomes, strategy, False).settled_ah
        figures[f"{key}_noisy_ah"] = plain(outcomes, strategy, True).settled_ah
    figures["dsm_blind_ah"] = plain(outcomes, "dsm_blind", True).settled_ah
    for key in ("tv", "filtered_tv"):
        other_ah = figures[f"{key}_noisy_ah"]
        figures[f"dsm_over_{key}_pct"] = 100 * (figures["dsm_noisy_ah"] / other_ah - 1) if other_ah else None
    for trial, cycled in outcomes.items():
        if trial.strategy == "dsm" and trial.cut_off_filter_s is not None:
            figures[f"dsm_{'filtered' if trial.cut_off_filter_s else 'noisy'}_cut_off_ah"] = cycled.settled_ah
    return figures | {"weak_rows": plain(outcomes, "dsm", True).metrics["ledger"]["weak_rows"]}


def _longer_pct(outcomes: Outcomes, than: str, is_noisy: bool) -> float:
    """As the paper measures it: the time of the first nine cycles, learning included."""
    ours_s, theirs_s = (plain(outcomes, name, is_noisy).ends_s[PAPERS_CYCLES - 1] for name in ("dsm", than))
    return float(100 * (ours_s / theirs_s - 1))


def _of_the_paper(seed: int, workers: Workers) -> Findings:
    drifting = [_drifting("voltage", False), *map(_drifting, ("voltage", "dsm", "dsm_blind"))]
    results = _run(
        [
            (benches.five_cells(1.0, seed), [*_comparison(CYCLES), *_noisy_cut_offs(CYCLES), *drifting]),
            (benches.five_cells(1.5, seed), _comparison(CYCLES)),
            (benches.five_cells(3.0, seed, boost=True), [*_comparison(CYCLES), _drifting("dsm")]),
            (benches.four_cells(seed), _comparison(CYCLES)),
        ],
        workers,
    )
    (bench, slow), (_, faster), (boosted_bench, boosted), (four_bench, four) = results
    drifted = {f"{NAMES[t.strategy]}, 1 A{'' if t.is_noisy else ', clean'}": slow[t] for t in drifting}
    drifted["DSM, 3 A, boost"] = boosted[_drifting("dsm")]
    ledger_ah, blind_ah = (plain(faster, strategy, True).ledger_ah[-1] for strategy in ("dsm", "dsm_blind"))
    figures: dict[str, Any] = _figures(slow) | {
        "four_cell_gain_pct": _longer_pct(four, "voltage", True),
        "four_cell_clean_gain_pct": _longer_pct(four, "voltage", False),
        "four_cell_gain_over_filtered_pct": _longer_pct(four, "filtered_voltage", True),
        "drifts": {name: parts.recoveries(cycled, benches.DRIFTS) for name, cycled in drifted.items()},
        "benches": {each.title: _figures(outcomes) for each, outcomes in results},
    }
    beside = [
        ("Four cells: nine cycles last longer under DSM (%)", PAPERS_GAIN_PCT, figures["four_cell_gain_pct"]),
        ("The same without noise (%)", None, figures["four_cell_clean_gain_pct"]),
        ("The same against filtered voltage (%)", None, figures["four_cell_gain_over_filtered_pct"]),
        ("No voltage comparison, 1.5 A: cell 1 gives (Ah)", 0.2, blind_ah[0]),
        ("No voltage comparison, 1.5 A: cell 5 takes (Ah)", 0.3, -blind_ah[-1]),
        ("With voltage comparison: cell 1 gives (Ah)", None, ledger_ah[0]),
        ("With voltage comparison: cell 5 takes (Ah)", None, -ledger_ah[-1]),
        ("Five cells, 1 A, noise: DSM over terminal voltage (%)", None, figures["dsm_over_tv_pct"]),
        ("The same over filtered voltage (%)", None, figures["dsm_over_filtered_tv_pct"]),
    ]
    note = "The paper's four cells were real. It gives no current for its five, so 1.5 A was chosen to fit its ledger."
    report: list[Table | Plot] = [
        beside_paper("Beside the paper", beside, note),
        parts.capacity_table(results),
        parts.capacity_plot(bench, slow),
        parts.capacity_plot(boosted_bench, boosted),
        parts.capacity_plot(four_bench, four),
        parts.ledger_table(bench, plain(slow, "dsm", True)),
        parts.ledger_plot(f"{bench.title}: the ledger with no voltage comparison", plain(slow, "dsm_blind", True)),
        parts.ledger_plot(f"{boosted_bench.title}: the ledger of DSM, clean", plain(boosted, "dsm", False)),
        parts.ledger_plot(f"{boosted_bench.title}: the ledger of DSM, with noise", plain(boosted, "dsm", True)),
        *parts.drift_parts(bench, drifted, benches.DRIFTS),
        parts.ledger_plot(f"{bench.title}: the ledger of DSM through the drifts", slow[_drifting("dsm")]),
        parts.cut_off_table(bench, slow),
    ]
    summary = (
        "After Lin, Mu, Zhao and Cao, on simulated LFP cells, with the C firmware in the loop. Unless a table says "
        "otherwise, noise reaches only the voltages by which cells are chosen."
    )
    return Findings("Balancing with a switched capacitor", summary, figures, [*report, *parts.mishaps(results)])


def _of_own_pack(bench: Bench, cycles: int, workers: Workers) -> Findings:
    steps = 2 * cycles * window_s(bench) / bench.tables["step_s"]
    if steps > MOST_STEPS:
        raise InputError(
            f"{cycles} cycles at {bench.current_a:g} A take up to {steps:,.0f} steps, and the limit is {MOST_STEPS:,}. "
            "Lower --cycles, or raise --current-a."
        )
    results = _run([(bench, [*_comparison(cycles), *_noisy_cut_offs(cycles)])], workers)
    outcomes = results[0][1]
    report: list[Table | Plot] = [
        parts.capacity_table(results),
        parts.capacity_plot(bench, outcomes),
        parts.ledger_table(bench, plain(outcomes, "dsm", True)),
        parts.ledger_plot("The ledger of DSM, with noise", plain(outcomes, "dsm", True)),
        parts.cut_off_table(bench, outcomes),
    ]
    summary = f"{cycles} cycles from full, between {bench.low_v:g} and {bench.high_v:g} V, with the C firmware."
    figures = _figures(outcomes)
    return Findings("A switched capacitor on your pack", summary, figures, [*report, *parts.mishaps(results)])
