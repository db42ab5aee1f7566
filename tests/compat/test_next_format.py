"""Each test plays the next version of a format, and opens the release's file with it."""

import dataclasses
import json
import zipfile

import pytest

import hil
from bms_core.identity import configuration_id
from bms_core.inference import Clip, ModelError, files, load_model, save_model
from bms_core.learned import Learned
from hil.can.mapping.schema import MappingFile
from hil.scenario.schema import Settings
from hil.workflows.timing.baseline import Baseline, differences, read_baseline
from hil.workflows.timing.budget import Budget
from plant.cell.definition import Cell
from plant.files.toml import Document, read_toml, validate
from tests.compat.release import FOLDER, frozen

DOCUMENTS = {"scenario.toml": Settings, "cell.toml": Cell, "mapping.toml": MappingFile, "budget.toml": Budget}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_toml_file_means_the_same_two_formats_later(name, monkeypatch):
    schema, content = DOCUMENTS[name], read_toml(FOLDER / name)
    today = validate(schema, content, name)
    monkeypatch.setattr(schema, "NEWEST_FORMAT", schema.NEWEST_FORMAT + 2)
    assert validate(schema, content, name).model_dump(exclude={"format"}) == today.model_dump(exclude={"format"})


class ThirdFormat(Document):
    NEWEST_FORMAT = 3
    UPGRADES = {  # noqa: RUF012
        1: lambda content: content.update(delay_s=content.pop("wait_s")),
        2: lambda content: content.update(delay_ms=content.pop("delay_s") * 1000),
    }
    delay_ms: int


@pytest.mark.parametrize("content", [{"format": 1, "wait_s": 2}, {"format": 2, "delay_s": 2}])
def test_upgrades_run_in_order_on_a_copy(content):
    given = dict(content)
    assert validate(ThirdFormat, given, "file") == ThirdFormat(format=3, delay_ms=2000)
    assert given == content


@pytest.mark.parametrize(("content", "words"), [({"format": 1}, "format 1.*wait_s"), ({"format": 4}, "Upgrade")])
def test_what_cannot_be_upgraded_is_bad_input(content, words):
    with pytest.raises(hil.InputError, match=words):
        validate(ThirdFormat, content, "file")


def test_a_baseline_stays_comparable_when_a_condition_is_added(monkeypatch):
    then, newest = frozen("baseline.json"), Baseline.NEWEST_FORMAT
    upgrades = {**Baseline.UPGRADES, newest: lambda content: content["conditions"].update(prefetch=False)}
    monkeypatch.setattr(Baseline, "NEWEST_FORMAT", newest + 1)
    monkeypatch.setattr(Baseline, "UPGRADES", upgrades)
    baseline = read_baseline(FOLDER / "baseline.json")
    assert baseline.figures.items() >= then["figures"].items()
    assert differences(baseline, then["conditions"] | {"prefetch": False}) == ""
    assert "prefetch" in differences(baseline, then["conditions"] | {"prefetch": True})


def test_a_model_keeps_its_checksum_when_a_layer_gains_a_setting(monkeypatch, tmp_path):
    before, next_format = Learned(load_model(FOLDER / "model.npz")).checksum, files.FORMAT + 1
    later_clip = dataclasses.make_dataclass("Clip", [("soft", bool, False)], bases=(Clip,), frozen=True, eq=False)
    with monkeypatch.context() as patch:
        patch.setattr(files, "FORMAT", next_format)
        patch.setitem(files.ADDED_IN, "soft", next_format)
        patch.setitem(files.KINDS, "clip", later_clip)
        model = load_model(FOLDER / "model.npz")
        assert Learned(model).checksum == before

        soft = dataclasses.replace(model, layers=[later_clip(-1, 1, soft=True), model.layers[-1]])
        save_model(soft, tmp_path / "soft.npz")
        assert load_model(tmp_path / "soft.npz").layers[0].soft
    with zipfile.ZipFile(tmp_path / "soft.npz") as archive:
        assert json.loads(archive.read("model.json"))["format"] == next_format
    with pytest.raises(ModelError, match="Upgrade bmsloop"):
        load_model(tmp_path / "soft.npz")


def rewritten(value, added):
    """The same values, in classes whose fields all have other names, and one more field with the default 7."""
    if isinstance(value, tuple):
        return tuple(rewritten(item, added) for item in value)
    if not dataclasses.is_dataclass(value) or isinstance(value, Learned):
        return value
    fields = dataclasses.fields(value)
    renamed = [
        (f"renamed_{field.name}", object, dataclasses.field(default=field.default, metadata=field.metadata))
        for field in fields
    ]
    later = dataclasses.make_dataclass("Later", [*renamed, ("added", int, 7)], frozen=True)
    return later(*(rewritten(getattr(value, field.name), added) for field in fields), added)


@pytest.mark.parametrize("name", ["demo", "capacitor", "everything"])
def test_the_handshake_number_ignores_renamed_fields_and_new_ones_at_their_default(name):
    config, released = hil.load_scenario(name).config, int(frozen("builtins.json")[name]["handshake"], 16)
    assert configuration_id(rewritten(config, added=7)) == released
    assert len({released, *(configuration_id(rewritten(config, added)) for added in (0, 8, 9))}) == 4


@pytest.mark.parametrize("enabled", [False, True])
def test_an_appended_fault_counts_in_the_handshake_only_when_enabled(enabled):
    config = hil.load_scenario("demo").config
    limits = (*config.protection.limits, dataclasses.replace(config.protection.limits[0], enabled=enabled))
    later = dataclasses.replace(config, protection=dataclasses.replace(config.protection, limits=limits))
    assert (configuration_id(later) != configuration_id(config)) == enabled
