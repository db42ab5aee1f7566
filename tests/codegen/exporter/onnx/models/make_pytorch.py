"""Writes the PyTorch models of this folder, with both of its exporters. The weights are random.

The tests need only the files. To renew them: pip install torch onnx onnxscript; python make_pytorch.py [FOLDER [SCALE]]
"""

import sys
from pathlib import Path

import onnx
import torch
from torch import nn

FOLDER = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
SCALE = int(sys.argv[2]) if len(sys.argv) > 2 else 1
STEPS, FEATURES, HIDDEN = 6 * SCALE, 3, 4 * SCALE


class Recurrent(nn.Module):
    def __init__(self, kind, pick, **options):
        super().__init__()
        self.register_buffer("mean", torch.tensor([3.7, 0.0, 25.0]))
        self.register_buffer("deviation", torch.tensor([0.3, 2.0, 10.0]))
        self.body, self.pick = kind(FEATURES, HIDDEN, batch_first=True, **options), pick
        self.head = nn.Linear(HIDDEN * (1 + self.body.bidirectional), 1)

    def forward(self, x):
        return torch.sigmoid(self.head(self.pick(*self.body((x - self.mean) / self.deviation))))


class Cells(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm, self.gru = nn.LSTMCell(FEATURES, HIDDEN), nn.GRUCell(HIDDEN, HIDDEN)
        self.head = nn.Linear(HIDDEN, 1)

    def forward(self, x):
        first, second, outputs = None, None, []
        for sample in x.unbind(1):
            first = self.lstm(sample, first)
            outputs.append(second := self.gru(first[0], second))
        return self.head(torch.stack(outputs, 1))


class ConvLstm(nn.Module):
    def __init__(self):
        super().__init__()
        self.conv, self.lstm = nn.Conv1d(FEATURES, HIDDEN, 3, padding=1), nn.LSTM(HIDDEN, HIDDEN, batch_first=True)
        self.head = nn.Linear(HIDDEN, 1)

    def forward(self, x):
        start = torch.zeros(1, x.size(0), HIDDEN)
        y, _ = self.lstm(self.conv(x.permute(0, 2, 1)).relu().permute(0, 2, 1), (start, start))
        return self.head(y[:, -1])


class LstmAttention(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm = nn.LSTM(FEATURES, HIDDEN, batch_first=True)
        self.score, self.head = nn.Linear(HIDDEN, 1), nn.Linear(HIDDEN, 1)

    def forward(self, x):
        y, _ = self.lstm(x)
        return self.head((torch.softmax(torch.tanh(self.score(y)), dim=1) * y).sum(dim=1))


class Transformer(nn.Module):
    def __init__(self):
        super().__init__()
        self.embed, self.position = nn.Linear(FEATURES, HIDDEN), nn.Parameter(torch.randn(1, STEPS, HIDDEN))
        self.encoder = nn.TransformerEncoderLayer(HIDDEN, 2, 2 * HIDDEN, activation="gelu", batch_first=True)
        self.head = nn.Linear(HIDDEN, 1)

    def forward(self, x):
        mask = nn.Transformer.generate_square_subsequent_mask(STEPS)
        return self.head(self.encoder(self.embed(x) + self.position, src_mask=mask).mean(dim=1))


class Tcn(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.second = nn.Conv1d(FEATURES, HIDDEN, 2), nn.Conv1d(HIDDEN, HIDDEN, 2, dilation=2, padding=2)
        self.head = nn.Linear(HIDDEN, 1)

    def forward(self, x):
        y = nn.functional.silu(self.first(nn.functional.pad(x.transpose(1, 2), (1, 0))))
        return self.head((y + self.second(y)[:, :, :-2].relu())[:, :, -1]).clamp(-1, 1)


def cnn():
    return nn.Sequential(
        nn.Conv1d(STEPS, HIDDEN, 3, padding=2), nn.ReLU(), nn.BatchNorm1d(HIDDEN), nn.MaxPool1d(2, ceil_mode=True),
        nn.Conv1d(HIDDEN, HIDDEN, 3, padding="same", groups=2, padding_mode="replicate"), nn.LeakyReLU(),
        nn.AvgPool1d(2, 1), nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(HIDDEN, 3), nn.Softmax(dim=1),
    )  # fmt: skip


def mlp():
    activations = [nn.ELU(), nn.GELU("tanh"), nn.Softplus(), nn.PReLU(), nn.Hardswish(), nn.Mish(), nn.SELU()]
    hidden = [layer for activation in activations for layer in (nn.Linear(HIDDEN, HIDDEN), activation)]
    first = [nn.Flatten(), nn.Linear(STEPS * FEATURES, HIDDEN), nn.BatchNorm1d(HIDDEN), nn.Dropout(), nn.ReLU6()]
    return nn.Sequential(*first, *hidden, nn.Linear(HIDDEN, 2), nn.LogSoftmax(dim=1))


MODELS = {
    "lstm": lambda: Recurrent(nn.LSTM, lambda y, _: y[:, -1], num_layers=2),
    "lstm_sequence": lambda: Recurrent(nn.LSTM, lambda y, _: y),
    "lstm_bidirectional": lambda: Recurrent(nn.LSTM, lambda y, _: y[:, -1], bidirectional=True),
    "gru": lambda: Recurrent(nn.GRU, lambda _, h: h[-1], num_layers=2),
    "rnn": lambda: Recurrent(nn.RNN, lambda y, _: y[:, -1], nonlinearity="relu"),
    "cells": Cells,
    "conv_lstm": ConvLstm,
    "lstm_attention": LstmAttention,
    "transformer": Transformer,
    "tcn": Tcn,
    "cnn": cnn,
    "mlp": mlp,
}

for name, build in MODELS.items():
    torch.manual_seed(0)
    model = build()
    model(torch.randn(8, STEPS, FEATURES))  # gives batch normalisation its statistics
    x = (torch.randn(1, STEPS, FEATURES),)
    for exporter, options in {
        "script": {"dynamo": False, "input_names": ["x"], "dynamic_axes": {"x": {0: "batch"}}},
        "dynamo": {"dynamo": True, "external_data": False, "verbose": False},
    }.items():
        torch.onnx.export(model.eval(), x, path := FOLDER / f"pytorch_{exporter}_{name}.onnx", **options)
        graph = (saved := onnx.load(path)).graph
        for part in (graph, *graph.node, *graph.value_info, *graph.input, *graph.output, *graph.initializer):
            part.ClearField("metadata_props")  # stack traces, with paths of this computer
        onnx.save(saved, path)
