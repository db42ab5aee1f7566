import numpy as np
import pytest

from bms_core.inference import ModelError
from codegen.exporter import VerificationError, export, export_model
from codegen.exporter.graph.streaming import load_stream
from codegen.exporter.onnx.convert import convert
from codegen.exporter.sources import model_sources
from tests.codegen.exporter.onnx.graphs import assert_close, exported, onnxruntime_scores, parsed, random_inputs

GRU = "s, y = GRU <hidden_size = 4, linear_before_reset = 1> (x, w, r, b, , h)"
WEIGHTS = {"w": (1, 12, 3), "r": (1, 12, 4), "b": (1, 24), "h": (1, 1, 4)}


@pytest.fixture(scope="module")
def gru():
    """Its first state is not zero."""
    return convert(parsed([5, 1, 3], GRU, **WEIGHTS)).model


def test_steps_go_on_past_the_window_as_a_longer_sequence_would(gru):
    (samples,) = x = random_inputs((40, 1, 3), 1)
    whole = parsed([40, 1, 3], "y = GRU <hidden_size = 4, linear_before_reset = 1> (x, w, r, b, , h)", **WEIGHTS)
    stream = gru.stream()
    in_python = np.array([stream.step(sample[0]) for sample in samples])
    assert_close(in_python, onnxruntime_scores(whole, x).reshape(40, 4))
    assert load_stream(model_sources(gru, "m"), "m", gru)(samples[:, 0]).tobytes() == in_python.tobytes()


def test_a_reset_forgets_and_a_sample_that_is_not_finite_is_left_out(gru):
    stream, other = gru.stream(), gru.stream()
    stream.step([9, 9, 9])
    stream.reset()
    first = stream.step([1, 2, 3])
    assert np.isnan(stream.step([1, np.inf, 3])).all()
    assert [first.tolist(), stream.step([3, 2, 1]).tolist()] == [other.step(x).tolist() for x in ([1, 2, 3], [3, 2, 1])]
    with pytest.raises(ModelError, match="A sample has 3 values"):
        stream.step([1, 2])


def test_verification_finds_a_step_that_is_wrong(gru, monkeypatch):
    def without_reset(*arguments, **options):
        sources = dict(model_sources(*arguments, **options))
        return sources | {"m.c": sources["m.c"].replace("state->values, 4u", "state->values, 3u")}

    monkeypatch.setattr(export, "model_sources", without_reset)
    with pytest.raises(VerificationError, match="A window of steps does not match"):
        export_model(gru, "m")


@pytest.mark.parametrize("name", ["pytorch_dynamo_rnn", "pytorch_script_cells"])
def test_an_unrolled_network_streams(name):
    stream, x = convert(exported(name)).model.stream(), random_inputs((1, 6, 3), 1)
    (expected,) = onnxruntime_scores(exported(name), x)
    assert_close(np.concatenate([stream.step(sample) for sample in x[0, 0]])[-len(expected) :], expected)


def unrolled(first_state, second_weights):
    nodes = ["a, b, c, d = Split(x) h0 = Identity(first)"]
    for step, (sample, weights) in enumerate(zip("abcd", ["r", second_weights, "r", "r"], strict=True)):
        nodes.append(
            f"p{step} = MatMul(h{step}, {weights}) s{step} = Add(p{step}, {sample}) h{step + 1} = Tanh(s{step})"
        )
    first = np.full((1, 3), first_state, np.float32)
    return parsed([4, 3], " ".join([*nodes, "y = Neg(h4)"]), first=first, r=(3, 3), other=(3, 3))


def test_an_unrolled_network_streams_only_from_zero_and_with_the_same_weights_in_each_step():
    assert [convert(unrolled(*case)).model.streams for case in ((0, "r"), (0.1, "r"), (0, "other"))] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    ("proto", "reason"),
    [
        (exported("keras_lstm_bidirectional"), "the LSTM node '.*' runs backwards in time, as a bidirectional layer"),
        (exported("pytorch_script_conv_lstm"), "the Conv node '/conv/Conv' looks at other samples than the newest"),
        (exported("pytorch_script_lstm_attention"), "the Softmax node '/Softmax' looks at other samples"),
        (exported("keras_mlp"), "no recurrent layer was found"),
        (
            parsed([5, 1, 3], "z = Add(x, p) " + GRU.replace("(x", "(z"), p=(5, 1, 3), **WEIGHTS),
            "other weights for each",
        ),
        (
            parsed([5, 1, 3], GRU.replace("s, y", "s") + " y = Gather(s, i)", i=0, **WEIGHTS),
            "the output looks at other",
        ),
    ],
    ids=["bidirectional", "convolution", "attention", "dense", "position code", "first output"],
)
def test_a_graph_that_cannot_stream_says_why(proto, reason):
    model = convert(proto).model
    with pytest.raises(ModelError, match=f"cannot stream, because .*{reason}"):
        model.stream()
    header = model_sources(model, "m")["m.h"]
    assert "There is no m_step, because" in header
    assert "m_state_t" not in header


@pytest.mark.parametrize("direction", ["forward", "bidirectional"])
def test_memory_does_not_grow_with_the_window(direction):
    def work(steps):
        nodes = f'z = Mul(x, x) s = GRU <hidden_size = 4, direction = "{direction}"> ({source}, w, r) y = Gather(s, i)'
        count = 1 if direction == "forward" else 2
        proto = parsed([steps, 1, 3], nodes, i=-1, w=(count, 12, 3), r=(count, 12, 4))
        return convert(proto).model.layers[0].sizes["work"]

    source = "z" if direction == "forward" else "x"  # a model that streams also scales one sample at a time
    assert work(5) == work(500) <= 6 * 4
