"""Writes the Keras models of this folder. The weights are random.

The tests need only the files. To renew them: pip install tensorflow tf2onnx; python make_keras.py [FOLDER [SCALE]]
"""

import sys
from pathlib import Path

import keras
import numpy as np
from keras import layers

FOLDER = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
SCALE = int(sys.argv[2]) if len(sys.argv) > 2 else 1
STEPS, FEATURES, HIDDEN = 6 * SCALE, 3, 4 * SCALE


def attention(x):
    y = layers.Dense(HIDDEN)(x)
    y = layers.LayerNormalization()(y + layers.MultiHeadAttention(2, 2)(y, y))
    return layers.GlobalAveragePooling1D()(layers.Attention()([y, y]))


MODELS = {
    "lstm": lambda: [
        layers.Rescaling(0.5, -1.0),
        layers.LSTM(HIDDEN, return_sequences=True),
        layers.Dropout(0.2),
        layers.LSTM(HIDDEN),
    ],
    "lstm_bidirectional": lambda: [layers.Bidirectional(layers.LSTM(HIDDEN))],
    "lstm_unrolled": lambda: [layers.LSTM(HIDDEN, unroll=True)],
    "gru": lambda: [layers.GRU(HIDDEN, return_sequences=True), layers.GRU(HIDDEN, reset_after=False)],
    "rnn": lambda: [layers.SimpleRNN(HIDDEN)],
    "cnn": lambda: [
        layers.Conv1D(HIDDEN, 3, padding="causal", dilation_rate=2, activation="relu"),
        layers.BatchNormalization(),
        layers.MaxPooling1D(2),
        layers.SeparableConv1D(HIDDEN, 2, padding="same", activation="swish"),
        layers.AveragePooling1D(2, padding="same"),
        layers.GlobalMaxPooling1D(),
    ],
    "mlp": lambda: [
        layers.Flatten(),
        *(layers.Dense(HIDDEN, name) for name in ("elu", "mish", "selu", "softplus", "hard_sigmoid", "leaky_relu")),
    ],
    "attention": lambda: [attention],
}

for name, build in MODELS.items():
    keras.utils.set_random_seed(0)
    x = y = keras.Input((STEPS, FEATURES))
    for layer in build():
        y = layer(y)
    model = keras.Model(x, layers.Dense(1)(y))
    for weight in model.trainable_weights:  # biases begin as zeros, which would hide a mistake in them
        weight.assign(weight + np.random.normal(0, 0.1, weight.shape).astype(np.float32))
    model(np.zeros((1, STEPS, FEATURES), np.float32))
    model.export(FOLDER / f"keras_{name}.onnx", format="onnx", verbose=False)
