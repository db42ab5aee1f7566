"""The streaming interface of a recurrent model in C: N_state_t, N_reset and N_step."""

from collections.abc import Callable

import cffi
import numpy as np

from bms_core.inference import Model, Recurrent
from bms_core.inference.arithmetic import Array
from codegen.exporter.c_text import block, function, quoted
from codegen.exporter.executor import host_flags
from codegen.exporter.graph.code import reset_statements
from codegen.exporter.program import Program
from codegen.toolchain import Sources, build_shared_library

TAG = "layer1"  # a model that streams has no other layer
DECLARATIONS = """\
/* Streaming. {name}_scores is a reset and {NAME}_STEPS steps, and gives the output of {which}. */
#define {NAME}_STEPS {stream.steps}
#define {NAME}_STEP_INPUTS {stream.inputs}
#define {NAME}_STEP_OUTPUTS {stream.outputs}

/* What the model remembers. Keep one for each sequence, such as each cell. */
typedef struct {{
    float values[{stream.state.size}];
}} {name}_state_t;

/* Forgets all samples. Call it before the first step. */
void {name}_reset({name}_state_t *state);

/* Reads one sample of {NAME}_STEP_INPUTS values and writes {NAME}_STEP_OUTPUTS scores.
 * If an input is not finite, all are NaN and the state stays as it was. */
void {name}_step({name}_state_t *state, const float *x, float *out);"""


def declarations(model: Model, name: str) -> list[str]:
    if not isinstance(layer := model.layers[0], Recurrent) or not model.streams:
        reason = model.notes.get("cannot_stream")
        return [f"/* There is no {name}_step, because {quoted(str(reason))[1:-1]}. */"] if reason else []
    which = "each" if layer.every_step else "the last"
    return [DECLARATIONS.format(name=name, NAME=name.upper(), stream=model.stream(), which=which)]


def definitions(model: Model, program: Program, storage: str) -> list[str]:
    if not isinstance(layer := model.layers[0], Recurrent) or not model.streams:
        return []
    stream = model.stream()
    step = [
        f"{storage}float work[{max(layer.sizes['work'], 1)}];",
        *block(f"if (ml_refused(x, {stream.inputs}u, out, {stream.outputs}u))", ["return;"]),
        f"ml_{TAG}_advance(state->values, x, out, work);",
        f"ml_narrow_all(out, out, {stream.outputs}u);",
    ]
    return [
        function("void ml_reset(ml_state_t *state)", reset_statements(layer, program, TAG, "state->values")),
        function("void ml_step(ml_state_t *state, const float *x, float *out)", step),
    ]


def load_stream(sources: Sources, name: str, model: Model) -> Callable[[Array], Array]:
    """A function that resets the C on this computer, and gives its output for each of some samples in turn."""
    ffi, stream = cffi.FFI(), model.stream()
    ffi.cdef(f"void {name}_reset(float *); void {name}_step(float *, const float *, float *);")
    library = ffi.dlopen(str(build_shared_library(sources, host_flags(sources))))

    def execute(samples: Array) -> Array:
        state = ffi.new("float[]", [np.nan] * len(stream.state))
        outputs = np.empty((len(samples), stream.outputs), np.float32)
        getattr(library, f"{name}_reset")(state)
        for x, out in zip(np.ascontiguousarray(samples, np.float32), outputs, strict=True):
            getattr(library, f"{name}_step")(state, ffi.from_buffer("float[]", x), ffi.from_buffer("float[]", out))
        return outputs

    return execute
