import re

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from codegen.exporter import VerificationError, convert, convert_trees, export_model, self_test
from codegen.exporter.executor import load_on_host
from tests.codegen.exporter.fitted import blobs, compiled
from tests.codegen.exporter.portable import swish_network

FOREST = RandomForestClassifier(5, random_state=0).fit(*blobs())
LOGISTIC = make_pipeline(StandardScaler(), LogisticRegression()).fit(*blobs())
NAN_AS_ZERO = "m_order(m_is_nan(x[test >> 1]) ? 0.0f : x[test >> 1])"


def nudged(sources, table, place=0):
    """With one number of a table moved to the next float32, or the next integer."""
    start = sources["m.c"].index("{", sources["m.c"].index(f" {table}["))
    number = list(re.finditer(r"[-+.\de]+(?=f?,)", sources["m.c"][start:]))[place]
    moved = str(int(number[0]) + 1 if number[0].isdigit() else np.nextafter(np.float32(number[0]), np.float32(np.inf)))
    return {**sources, "m.c": sources["m.c"][: start + number.start()] + moved + sources["m.c"][start + number.end() :]}


def replaced(sources, old, new):
    assert old in sources["m.c"]
    return {**sources, "m.c": sources["m.c"].replace(old, new)}


@pytest.mark.parametrize(
    ("model", "damage", "problem"),
    [
        (FOREST, lambda sources: nudged(sources, "m_threshold", place=37), "scikit-learn differ"),
        (FOREST, lambda sources: replaced(sources, "<= m_threshold", "< m_threshold"), "scikit-learn differ"),
        (FOREST, lambda sources: replaced(sources, "m_order(x[test >> 1])", NAN_AS_ZERO), r"input: .*nan"),
        (FOREST, lambda sources: replaced(sources, "values[i] > values", "values[i] < values"), "in their class"),
        (LOGISTIC, lambda sources: nudged(sources, "m_layer2_weights"), "match bmsloop's own"),
        (swish_network(), lambda sources: nudged(sources, "m_layer3_bias"), "match bmsloop's own"),
    ],
)
def test_damaged_c_fails_the_export_and_nothing_is_written(tmp_path, model, damage, problem):
    with pytest.raises(VerificationError, match=problem) as caught:
        export_model(model, "m", tmp_path, loader=lambda sources, *rest: load_on_host(damage(sources), *rest))
    assert f"input:    [{', '.join(map(str, caught.value.input))}]" in str(caught.value)
    assert not list(tmp_path.iterdir())


def test_thresholds_that_the_converter_rounds_up_are_caught(monkeypatch):
    exact = convert_trees._largest_float32
    monkeypatch.setattr(convert_trees, "_largest_float32", lambda *given: np.nextafter(exact(*given), np.inf))
    with pytest.raises(VerificationError, match="scikit-learn differ"):
        export_model(FOREST, "m")


def test_a_slightly_wrong_conversion_is_caught(monkeypatch):
    exact = convert._exact
    monkeypatch.setattr(convert, "_exact", lambda values: exact(values) * (1 + 1e-4 * np.ndim(values) ** 2))
    with pytest.raises(VerificationError, match="scikit-learn differ in their scores"):
        export_model(LOGISTIC, "m")


def test_single_precision_is_used_only_where_it_is_shown_to_be_exact():
    x = np.random.default_rng(0).normal(size=(50, 2))
    centred = LinearRegression().fit(x, x.sum(axis=1))
    assert export_model(centred, "m", samples=x).precision == "single"
    assert "with samples" in export_model(centred, "m").precision_reason
    volts = 3.7 + x / 1000
    cancelling = LinearRegression().fit(volts, x.sum(axis=1))
    assert export_model(cancelling, "m", samples=volts).precision == "paired"
    with pytest.raises(VerificationError, match="Try the precision paired"):
        export_model(cancelling, "m", samples=volts, precision="single")


def test_neighbours_equally_far_are_counted_as_ties_and_the_earlier_is_taken():
    x = np.repeat(np.arange(40.0), 2)[::-1, None]
    knn = KNeighborsClassifier(1, leaf_size=2).fit(x, np.arange(80) % 2)
    export = export_model(knn, "m")
    assert export.verification.ties > 0
    assert not export.model.predict(x).any()


def test_naive_bayes_stays_exact_when_a_feature_never_varied_in_training():
    x, y = blobs()
    bayes = GaussianNB().fit(np.c_[x, np.zeros(len(x))], y)
    asked = np.c_[x, np.ones(len(x))].astype(np.float32)
    found = compiled(bayes, precision="paired")(asked).scores
    np.testing.assert_allclose(found, bayes.predict_proba(asked.astype(float)), atol=3e-7)


@pytest.mark.parametrize(("model", "table"), [(FOREST, "m_threshold"), (LOGISTIC, "m_layer2_weights")])
def test_the_self_test_passes_and_fails_when_a_number_is_one_bit_off(model, table):
    sources = export_model(model, "m", test_vectors=600).sources
    assert self_test.run_self_test(sources, "m") == 0
    assert 1 <= self_test.run_self_test(nudged(sources, table), "m") <= 600
