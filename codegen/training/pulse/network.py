"""The paper's network, behind a whitened projection on the responses' principal components.

The signal lies in components a thousand times smaller than the first. With whitening, tens of epochs are enough, where
the paper needs 20,000.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bms_core.diagnostics.likeness import SAMPLES, USED
from bms_core.inference import Dense, Model, Scale
from bms_core.inference.arithmetic import Array
from codegen.training.backprop import EarlyStopping, Trained, cross_entropy, new_dense, train
from codegen.training.pulse.strings import Strings

HIDDEN_LAYERS, WIDTH, DROPOUT, MAX_NORM = 4, 32, 0.1, 5.0
SPLIT_FRACTIONS = (0.64, 0.16, 0.20)
COMPONENTS = 8
MIN_COMPONENT_V = 1e-5  # smaller components are not amplified: float32 rounds a cell voltage to 0.2 uV
RATE = 0.01


class Split(NamedTuple):
    training: Strings
    validation: Strings
    test: Strings


@dataclass(frozen=True)
class Schedule:
    epochs: int = 40
    patience: int = 12
    batch: int = 128


@dataclass(frozen=True)
class FittedClassifier:
    model: Model
    history: Trained


def split(rng: np.random.Generator, strings: Strings) -> Split:
    order = rng.permutation(len(strings.spread))
    return Split._make(
        map(strings.rows, np.split(order, np.round(np.cumsum(SPLIT_FRACTIONS[:2]) * len(order)).astype(int)))
    )


def accuracy_pct(probability: Array, strings: Strings) -> float:
    return 100 * float(np.mean((probability > 0.5) == strings.imbalanced))


def fit_classifier(rng: np.random.Generator, data: Split, schedule: Schedule) -> FittedClassifier:
    """Its one output is the probability of imbalance."""
    mean_v = data.training.voltage_v.mean(axis=0)
    variances, directions = np.linalg.eigh(np.cov(data.training.voltage_v[:, USED], rowvar=False))
    projection = np.zeros((SAMPLES, COMPONENTS))
    projection[USED] = directions[:, -COMPONENTS:] / np.sqrt(variances[-COMPONENTS:].clip(MIN_COMPONENT_V**2))

    def examples(strings: Strings) -> tuple[Array, Array]:
        return (strings.voltage_v - mean_v) @ projection, strings.imbalanced[:, None]

    hidden = [new_dense(rng, WIDTH if k else COMPONENTS, WIDTH, "swish") for k in range(HIDDEN_LAYERS)]
    trained = train(
        [*hidden, new_dense(rng, WIDTH, 1)],
        *examples(data.training),
        rng,
        schedule.epochs,
        RATE,
        schedule.batch,
        loss=cross_entropy,
        dropout=DROPOUT,
        max_norm=MAX_NORM,
        stopping=EarlyStopping(*examples(data.validation), schedule.patience),
    )
    *body, head = trained.layers
    assert isinstance(head, Dense)
    front = [Scale(mean_v, np.ones(SAMPLES)), Dense(projection, np.zeros(COMPONENTS))]
    return FittedClassifier(Model(SAMPLES, [*front, *body, replace(head, activation="logistic")]), trained)
