"""Each limit that docs/how-to/export.md states: a model at it is accepted, and one just past it is refused."""

import os
import zipfile

import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

from bms_core.inference import Clip, Dense, Forest, Model, Pool1D
from codegen.exporter import TooLargeError, convert, export_model
from codegen.exporter.model_files import load_estimator
from codegen.exporter.samples import read_samples
from plant.files.errors import InputError

TINY = Model(1, [Clip(0, 1)])


class AcceptedError(Exception):
    """The export has passed its checks and turns to writing C."""


@pytest.fixture
def export(monkeypatch):
    def stop(*_, **__):
        raise AcceptedError

    monkeypatch.setattr("codegen.exporter.export.model_sources", stop)
    return lambda model, name="m", **options: export_model(model, name, **options)


def dense(inputs, outputs):
    return Model(inputs, [Dense(np.ones((inputs, outputs)), np.ones(outputs))])


def leaves(trees, outputs):
    none = np.zeros(trees)
    return Model(1, [Forest(np.arange(trees), none, none, none, none, np.zeros((trees, outputs), np.int8))])


@pytest.mark.parametrize(
    ("model", "options", "limit"),
    [
        (lambda more: dense(1999 + more, 1000), {}, "2,000,000"),
        (lambda more: dense(399 + more, 1000), {"backend": "m2cgen"}, "400,000"),
        (lambda more: leaves(2000 + more, 10_000), {}, "20,000,000"),
        (lambda more: Model(65_536 + more, [Clip(0, 1)]), {}, "65,536"),
        (lambda more: Model(10_000 + more, [Clip(0, 1)]), {"backend": "m2cgen"}, "10,000"),
        (lambda more: Model(1, [Clip(0, 1)] * (1000 + more)), {}, "1,000"),
        (lambda more: Model(10_995 + more, [Pool1D(1, 5000, 1)]), {}, "30,000,000"),
    ],
)
def test_the_size_of_a_model(export, model, options, limit):
    with pytest.raises(AcceptedError):
        export(model(0), **options)
    with pytest.raises(InputError, match=rf"the limit is {limit}\. "):
        export(model(1), **options)


def test_the_length_of_the_name_and_of_the_self_test(export):
    with pytest.raises(AcceptedError):
        export(TINY, "m" * 48, test_vectors=1000)
    with pytest.raises(InputError, match="longer than 48"):
        export(TINY, "m" * 49)
    with pytest.raises(InputError, match="up to 1000 vectors"):
        export(TINY, test_vectors=1001)


def test_too_many_trees_are_refused_before_they_are_converted(export, monkeypatch):
    forest = RandomForestRegressor(1, bootstrap=False).fit(np.arange(1001)[:, None], np.arange(1001))
    forest.estimators_ *= 2001
    monkeypatch.delattr(convert, "convert_trees")
    with pytest.raises(InputError, match="has 2,001,000 weights or thresholds"):
        export(forest)
    with pytest.raises(TooLargeError, match="more than 8,004,000 bytes"):
        export(forest, flash_budget_bytes=64_000)


@pytest.mark.parametrize(("read", "megabytes"), [(load_estimator, 1000), (lambda path: read_samples(path, TINY), 200)])
def test_the_size_of_a_file(tmp_path, read, megabytes):
    (tmp_path / "large").touch()
    os.truncate(tmp_path / "large", megabytes * 10**6 + 1)
    with pytest.raises(InputError, match=rf"large: is larger than the limit of {megabytes} MB\. "):
        read(tmp_path / "large")


@pytest.mark.parametrize(("member", "megabytes"), [("schema.json", 1000), ("model.json", 200)])
def test_what_an_archive_would_unpack_to(tmp_path, member, megabytes):
    with zipfile.ZipFile(tmp_path / "large", "w") as archive:
        archive.writestr(member, "{}")
        archive.getinfo(member).file_size = megabytes * 10**6 + 1
    with pytest.raises(InputError, match=rf"large: unpacks to more than the limit of {megabytes} MB\. "):
        load_estimator(tmp_path / "large")
