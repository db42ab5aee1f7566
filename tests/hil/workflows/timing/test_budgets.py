import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from hil.targets.cortex_m.wording import METRICS
from hil.workflows.timing.baseline import read_baseline
from hil.workflows.timing.budget import Budget, Growth
from plant.files.errors import InputError
from tests.hil.workflows.timing.small_firmware import moves, target_with

DOCS = Path(__file__).parents[4] / "docs"


def budget(text):
    Path("budget.toml").write_text(f"format = 1\n{text}")
    return "--budget", "budget.toml"


def failed(result):
    return [check["signal"] for check in result["checks"] if not check["passed"]]


def test_the_worst_step_is_named_with_its_event_its_frames_and_its_functions(timing):
    status, result, text = timing(*target_with(moves(100)), "--clock-mhz", 2)
    figures = result["metrics"]["timing"]
    worst = figures["worst_step"]
    assert (status, result["passed"], worst["step"], worst["time_s"]) == (0, True, 7, 0.07)
    costs = {cost["name"]: cost for cost in worst["functions"]}
    assert 101 <= costs["in_step_7"]["instructions"] <= 102  # the moves, the return and perhaps its value
    assert sum(cost["cycles_most"] for cost in costs.values()) == result["cycles_max"]
    assert (result["ram_bytes"], result["step_max_us"]) == (50 * 4 + 4 + 4, result["cycles_max"] / 2)
    steps = figures["histogram"]["steps"]
    assert (steps[0], steps[-1], sum(steps)) == (19, 1, 20)
    for words in ("What happened: voltage_offset", "1 Tick, and sent nothing", "not a proven worst case"):
        assert words in text
        assert words in Path("out/report.html").read_text(encoding="utf-8")


def test_a_limit_holds_up_to_its_figure_and_breaks_one_below(timing):
    target = target_with(moves(100))
    result = timing(*target)[1]
    names = ["flash_bytes", "ram_bytes", "instructions_max", "cycles_max", "cycles_mean", "init_cycles"]
    assert timing(*target, *budget("".join(f"{name} = {result[name]}\n" for name in names)))[0] == 0

    status, broken, _ = timing(*target, *budget("".join(f"{name} = {result[name] - 1}\n" for name in names)))
    assert (status, broken["passed"], failed(broken)) == (1, False, names)
    assert len(ElementTree.parse("out/junit.xml").findall(".//failure")) == len(names)
    markdown = Path("out/timing.md").read_text(encoding="utf-8")
    assert markdown.startswith(r"### FAILED: a\|b \<i\>")
    assert "| Static RAM, bytes | 208 | 207 | **FAIL** |" in markdown


def test_growth_is_judged_against_the_stored_baseline(timing):
    limits = budget('[growth]\nbaseline = "stored/base.json"\nflash_bytes = 200\ninstructions_max = 99')
    status, before, text = timing(*target_with(moves(100)), *limits, "--save-baseline", "stored/base.json")
    assert (status, "Growth was not judged" in text) == (0, True)

    slower = target_with(moves(200))
    status, result, _ = timing(*slower, *limits)
    assert (status, failed(result)) == (1, ["instructions_max"])
    assert result["flash_bytes"] - before["flash_bytes"] == 200
    assert "| in_step_7 | +200 | +5 |" in Path("out/timing.md").read_text(encoding="utf-8")

    # 100 cycles on top of 100 and a call are more than half, and less than all.
    for share, status in (("50%", 1), ("100 %", 0)):
        assert timing(*slower, *budget(f'growth.cycles_max = "{share}"'), "--baseline", "stored/base.json")[0] == status
    status, _, text = timing(
        *slower, *budget("growth.cycles_max = 1"), "--baseline=stored/base.json", "--wait-states=2"
    )
    assert (status, "was measured with wait_states 0, not 2" in text) == (2, True)


def test_options_come_before_the_settings_of_the_budget(timing):
    limits = budget("load_max_pct = 100\n[settings]\nclock_mhz = 0.01\nwait_states = 1")
    target = target_with(moves(100))
    status, _, text = timing(*target, *limits)
    assert (status, "and a step lasts 10 ms" in text) == (1, True)
    status, _, text = timing(*target, *limits, "--clock-mhz", 1)
    assert (status, "at 1 MHz, 1 flash wait state," in text) == (0, True)


def test_a_stack_without_a_bound_breaks_a_limit_on_the_bound(timing):
    target = target_with("if (table[1]) table[2] = in_step_7() + table[3]")
    status, result, text = timing(*target, *budget("stack_bound_bytes = 9999\nstack_bytes = 9999"))
    assert (status, failed(result)) == (1, ["stack_bound_bytes"])
    assert "in_step_7 can call itself" in text


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", "", "sets no limit"),
        ("flash_kb = 32", "", "flash_kb is not a known key. Give it as flash_bytes"),
        ("cycles_max = -1", "", "cycles_max = -1 is outside"),
        ('growth.ram_bytes = "5"', "", '[growth] ram_bytes = "5" must be an amount'),
        ("growth.ram_bytes = 5", "", "nothing to grow from"),
        ("growth.ram_bytes = 5", "--baseline absent.json", "no such baseline. Write one with"),
        ("ram_bytes = 5", "--baseline short.toml", "is not valid JSON"),
        ("ram_bytes = 5", "--baseline newer.json", "Upgrade bmsloop"),
        ("ram_bytes = 5", "--save-baseline budget.toml", "is not a baseline, so it is kept"),
        ("ram_bytes = 5", "--target host", '"host" is not an emulated processor'),
        ("ram_bytes = 5", "--mcu optimize=2", "Did you mean optimise?"),
        ("ram_bytes = 5", "--wait-states 99", "--wait-states 99 is outside 0 to 15"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(timing, text, arguments, message):
    Path("newer.json").write_text(json.dumps({"format": 2, "conditions": {}}))
    status, result, _ = timing(*budget(text), *arguments.split())
    assert status == 2
    assert message in result["error"]
    assert not Path("out").exists()


def test_a_baseline_may_be_20_mb_and_no_more(tmp_path):
    text, path = json.dumps({"format": 1, "conditions": {}, "figures": {}, "functions": {}}), tmp_path / "base.json"
    path.write_text(text.ljust(20_000_000))
    assert read_baseline(path).figures == {}
    path.write_text(text.ljust(20_000_001))
    with pytest.raises(InputError, match="larger than the limit of 20 MB"):
        read_baseline(path)


def test_every_figure_can_be_limited_and_is_documented():
    documented = re.findall(r"`(\w+)`", (DOCS / "reference/budget-keys.md").read_text(encoding="utf-8"))
    assert METRICS.keys() <= Budget.model_fields.keys() & Growth.model_fields.keys() & set(documented)
