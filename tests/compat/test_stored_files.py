"""Files that the release wrote or accepted open today, and mean the same."""

import csv
import json
import zipfile
from pathlib import Path

import pytest

import hil
from bms_core.inference import load_model, save_model
from tests.compat.interface import CAMPAIGNS, MAPPED, call, json_keys
from tests.compat.release import FOLDER, frozen, output_of


@pytest.mark.parametrize(("name", "options"), [("scenario", ""), ("mapped", MAPPED)], ids=["cell", "mapping"])
def test_a_scenario_gives_the_result_that_it_gave(stored, name, options):
    assert call(f"run {name}.toml --out out {options}")[0] == 0
    then, now = frozen(f"{name}-result.json"), json.loads(Path("out/result.json").read_text())
    assert json_keys(then) - json_keys(now) == set()
    assert now["steps"] == then["steps"]
    assert name != "mapped" or now["frames_sha256"] == then["frames_sha256"]  # ours carry estimates, which improve
    for key in ("passed", "margin", "reaction_ms"):
        assert [check[key] for check in now["checks"]] == pytest.approx([check[key] for check in then["checks"]])


def test_a_portable_model_computes_the_same_and_is_saved_as_it_was(stored):
    model = load_model("model.npz")
    assert model.scores([3.8, 20]) == pytest.approx([0.5 + 0.5 * (3.8 - 3.7) * 2 + 0.25 * 1], abs=1e-6)
    save_model(model, "again.npz")
    assert members_of("again.npz") == members_of("model.npz")


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.long
def test_a_budget_limits_growth_over_its_baseline(stored):
    assert call("timing scenario.toml --budget budget.toml")[0] == 0
    baseline = frozen("baseline.json")
    baseline["figures"]["flash_bytes"] //= 2  # so that today's has grown by more than the 50 % allowed
    Path("baseline.json").write_text(json.dumps(baseline))
    assert call("timing scenario.toml --budget budget.toml")[0] == 1


@pytest.mark.parametrize("target", ["python", "host"])
def test_a_latched_fault_keeps_the_contactors_open(stored, target):
    scenario = hil.load_scenario("scenario.toml", {"fault": [], "check": []})
    for memory, is_latched in ((b"\xff" * 1024, False), (Path("latched.bin").read_bytes(), True)):
        with hil.Session(scenario, target) as session:
            session.target.nvm[:] = memory
            session.target.reset()
            session.run_until(1)
            assert session["contactors_closed"] == (not is_latched)
            assert list(session.result().metrics["trips_s"]) == (["over_temp"] if is_latched else [])


def test_a_ledger_names_the_same_weak_row(stored):
    then, now = frozen("ledger.json"), output_of("ledger --memory ledger.bin")
    assert [row["weak"] for row in now["rows"]] == [row["weak"] for row in then["rows"]] == [False] * 4 + [True]


@pytest.mark.parametrize("name", CAMPAIGNS)
def test_a_campaign_keeps_its_records_goes_on_and_says_who_made_them(stored, name):
    folder = Path("campaigns", name)
    before, then = (folder / "runs.jsonl").read_bytes(), frozen(folder / "result.json")
    same = output_of(f"{CAMPAIGNS[name]} --out {folder}")
    assert (folder / "runs.jsonl").read_bytes() == before
    assert all(same[key] == then[key] for key in ("passed", "runs", "failed", "frames_sha256", "metrics", "trips"))

    more = output_of(f"{CAMPAIGNS[name]} --out {folder} --seeds 2")
    assert (folder / "runs.jsonl").read_bytes().startswith(before)
    assert [(build["runs"], build["is_current"]) for build in more["made_by"]] == [(2, False), (2, True)]
    release = "bmsloop 0.1.0 (sources 239abf98)"
    assert all(f"2 from {release}" in (folder / file).read_text() for file in ("report.html", "junit.xml"))
    old, new = (table_of(parent / folder / "runs.csv") for parent in (FOLDER, stored))
    assert old[0].keys() <= new[0].keys()
    assert [line["made_by"] == release for line in new] == [True, True, False, False]
    assert [line["command"] for line in new[:2]] == [line["command"] for line in old]


def table_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize(
    ("name", "file", "old", "new"),
    [
        ("user-firmware", "controller/mapped.py", "4250", "4500"),
        ("user-firmware", "mapping.toml", "period_ms = 20", "period_ms = 200"),
        ("user-firmware", "vehicle.dbc", '"mV"', '"V"'),
        ("own-controller", "scenario.toml", "max = 4.25", "max = 3.0"),
        ("own-controller", "cell.toml", "format = 1", "format = 1 # edited"),
    ],
)
def test_its_records_do_not_count_for_other_inputs(stored, name, file, old, new):
    Path(file).write_text(Path(file).read_text().replace(old, new))
    status, text = call(f"{CAMPAIGNS[name]} --out campaigns/{name} --json")
    assert (status, "--fresh" in text) == (2, True)
    records = Path("campaigns", name, "runs.jsonl")
    assert records.read_bytes() == (FOLDER / records).read_bytes()
