"""`bmsloop export`"""

import contextlib
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from codegen.cortex_m import PROCESSORS
from hil.cli.console import Exit, JsonFlag, console_for, finish, print_json
from hil.cli.target_options import TargetFlags, Targets
from hil.targets.cortex_m import wording
from hil.workflows.terminal import err
from plant.files.errors import InputError

if TYPE_CHECKING:
    from codegen.exporter import Export

TEST_VECTORS = 32
TARGET_FLAGS = TargetFlags(
    "export",
    accepts=lambda kind: kind.name in PROCESSORS,
    help="Also verify on {names}, and report size and time there.",
)


def command(
    model: Annotated[Path, typer.Argument(help="A joblib, skops, ONNX, XGBoost, LightGBM or portable (.npz) file.")],
    name: Annotated[str, typer.Option(help="The C identifier that the files and functions are named after.")],
    out: Annotated[Path, typer.Option(help="The folder for NAME.c and NAME.h.")],
    backend: Annotated[str, typer.Option(help="compact (tables, float32) or m2cgen (code, doubles).")] = "compact",
    samples: Annotated[Path | None, typer.Option(help="Also verify on these inputs: a CSV or .npy file.")] = None,
    precision: Annotated[
        str, typer.Option(help="single, paired (two float32 a number), or auto: single where that proves exact.")
    ] = "auto",
    flash_bytes: Annotated[
        int | None, typer.Option(min=1, help="Refuse a model that takes more flash on a Cortex-M4 at -Os.")
    ] = None,
    self_test: Annotated[
        bool, typer.Option("--self-test", help="Also write NAME_self_test.c and .h, to run on your board.")
    ] = False,
    test_vectors: Annotated[
        int | None, typer.Option(min=1, help=f"The inputs in the self-test; {TEST_VECTORS} by default.")
    ] = None,
    static_scratch: Annotated[
        bool, typer.Option("--static-scratch", help="Keep working arrays off the stack. The C is then not re-entrant.")
    ] = False,
    portable: Annotated[
        bool, typer.Option("--portable", help="Also write NAME.npz, which a scenario can give to the controller.")
    ] = False,
    input_shape: Annotated[
        str | None, typer.Option(help="For ONNX with dynamic dimensions: the shape of the input, such as 1,20,3.")
    ] = None,
    *,
    target: Annotated[Targets, TARGET_FLAGS],
    as_json: JsonFlag = False,
) -> None:
    """Turn a scikit-learn, XGBoost, LightGBM or ONNX model into C, and verify the C against it.

    Loading a joblib file runs code from that file, so use only files that you trust. Loading a skops file does not.
    """
    from bms_core.inference import save_model
    from codegen.exporter import TooLargeError, VerificationError, export_model
    from codegen.exporter.c_text import check_name
    from codegen.exporter.model_files import load_estimator
    from codegen.exporter.samples import read_samples
    from hil.targets.cortex_m.opening import require_emulator
    from hil.targets.cortex_m.settings import check_processor

    check_name(name)
    if portable and (out / f"{name}.npz").resolve() == model.resolve():
        raise InputError(f"--portable would overwrite {model}, which is read. Choose another --name or --out.")
    if target.name != "host":
        check_processor(target.name)
        require_emulator()
    with contextlib.redirect_stdout(sys.stderr):
        loaded = load_estimator(model, _shape(input_shape))
    for note in loaded.notes:
        err.print(note, style="yellow")
    options: dict[str, Any] = {
        "backend": backend,
        "precision": precision,
        "static_scratch": static_scratch,
        "samples": read_samples(samples, loaded.model) if samples else None,
        "flash_budget_bytes": flash_bytes,
        "test_vectors": test_vectors or TEST_VECTORS * self_test,
    }
    timing: dict[str, Any] = {}
    try:
        if target.name == "host":
            export = export_model(loaded.estimator, name, out, **options)
        else:
            from hil.workflows.timing.model import export_for_processor

            export, timing = export_for_processor(loaded.estimator, name, out, target.name, target.options, **options)
    except (TooLargeError, VerificationError) as error:
        err.print(f"{error}\nNothing was written.", style="red")
        if as_json:
            print_json({"verified": False, "error": str(error)})
        finish(Exit.CHECK_FAILED)

    files = [str(out / file) for file in export.sources]
    if portable:
        files.append(str(out / f"{name}.npz"))
        save_model(export.model, files[-1])
    for label, text in {"wrote": ", ".join(files), **_summary(export), **_on_processor(timing)}.items():
        console_for(as_json).print(f"{label:<10} {text}")
    if as_json:
        checked = export.verification
        print_json(
            {
                "verified": True,
                "files": files,
                "backend": backend,
                "precision": export.precision,
                "inputs_tried": checked.inputs,
                "largest_error": checked.largest_error,
                "ties": checked.ties,
                "rounded_samples": checked.rounded_samples,
                "rounded_classes": checked.rounded_classes,
                "flash_bytes": export.flash_bytes,
                "streams": export.model.streams,
            }
            | {key: timing[key] for key in wording.METRICS if key in timing}
            | ({"target": target.name, "timing": timing} if timing else {})
        )


def _shape(text: str | None) -> list[int] | None:
    if text is not None and not re.fullmatch(r"\d{1,9}( *[,x] *\d{1,9})*", text, re.ASCII):
        raise InputError(f"--input-shape {text[:40]!a} is not a shape. Give whole numbers, such as 1,20,3.")
    return None if text is None else [int(size) for size in re.split("[,x]", text)]


def _summary(export: "Export") -> dict[str, str]:
    from codegen.exporter.graph.summary import graph_summary
    from codegen.exporter.precision import cost_of_paired

    checked, library = export.verification, export.verification.library
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in checked.inputs.items())
    lines = {
        "precision": ", because ".join(filter(None, [export.precision, export.precision_reason])),
        **({"cost": cost_of_paired(export.model)} if export.precision_reason else {}),
        "verified": f"on {checked.inputs.total():,} inputs: {kinds}",
        "error": "none: the bits of the portable model"
        if checked.largest_error is None
        else f"at most {checked.largest_error:.1e} of the scale of {library}'s scores",
    }
    if checked.ties:
        lines["ties"] = f"{checked.ties:,} inputs differ where a tie or a rounding decides {library}'s answer"
    if checked.rounded_samples:
        classes = f", {checked.rounded_classes:,} of them another class" if export.model.classes else ""
        lines["samples"] = (
            f"{checked.rounded_samples:,} of your {checked.inputs['samples']:,} get another answer than {library}'s"
            f"{classes}, because of rounding to float32. Without that, the error is {checked.arithmetic_error:.1e}"
        )
    if export.model.has_graph:
        lines |= graph_summary(export.model, checked)
    if export.flash_bytes:
        lines["flash"] = f"{export.flash_bytes:,} bytes on a Cortex-M4 at -Os"
    return lines


def _on_processor(timing: wording.Metrics) -> dict[str, str]:
    if not timing:
        return {}
    worst, bound = timing["worst_step"], wording.number(timing["stack_bound_bytes"])
    lines = {
        "target": f"{wording.part_words(timing)}: the same bits on {timing['steps']:,} inputs",
        "flash": f"{timing['flash_bytes']:,} bytes, with the arithmetic routines that it needs",
        "RAM": f"{timing['ram_bytes']:,} bytes static, {timing['stack_bytes']:,} of stack (static bound: {bound})",
        "time": f"{worst['instructions']:,} instructions, {wording.cycles_words(worst)}, "
        f"at most {timing['step_max_us']:,} µs for the scores: the worst seen, not a proven worst case",
    }
    if step := timing.get("stream"):
        lines["one step"] = (
            f"{step['instructions']:,} instructions, {wording.cycles_words(step)}, "
            f"and at most {wording.number(step['stack_bound_bytes'])} bytes of stack"
        )
    return lines
