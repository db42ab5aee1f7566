"""What `bmsloop export` prints about a graph."""

from bms_core.inference import Model
from codegen.exporter.c_text import quoted
from codegen.exporter.verify import Verification


def graph_summary(model: Model, checked: Verification) -> dict[str, str]:
    """Each line by its label."""
    lines = {}
    if checked.largest_error is not None:
        lines["error"] = f"at most {checked.largest_error:.1e} of the scale of onnxruntime's scores"
    if checked.ties:
        lines["ties"] = (
            f"{checked.ties:,} inputs differ by more than 1e-5, because of rounding or onnxruntime's approximations"
        )
    for role in ("inputs", "outputs"):
        if isinstance(shapes := model.notes.get(role), dict):
            lines[role] = ", then ".join(f"{quoted(name)} {quoted(shape)}" for name, shape in shapes.items())
    if model.streams:
        stream = model.stream()
        lines["streaming"] = f"yes: {stream.inputs} values in each sample, and {stream.state.nbytes:,} bytes of state"
    elif reason := model.notes.get("cannot_stream"):
        lines["streaming"] = f"no, because {quoted(str(reason))[1:-1]}"
    return lines
