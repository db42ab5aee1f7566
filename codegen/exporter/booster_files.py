"""The files that XGBoost and LightGBM save. Each is read by its own library, against which the export is verified."""

import importlib
import re
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

from plant.files.errors import InputError

PACKAGES = {"xgboost": "XGBoost", "lightgbm": "LightGBM"}
BYTE_ORDER_MARK = b"\xef\xbb\xbf"
FIRST_BYTES = {
    "xgboost": rb'binf|\s*\{\s*.{0,16}(learner|Config)["{]',  # binary, JSON or UBJSON
    "lightgbm": rb"tree\r?\nversion=",
}
DUMPS = {  # for reading by people; neither library can load its own
    "xgboost": rb'booster\[0\]:|\s*\[\s*\{\s*"nodeid"',
    "lightgbm": rb'\s*\{\s*"name":\s*"tree"',
}
REWRITE = """
import sys
sys.modules["sklearn"] = sys.modules["pandas"] = None  # XGBoost would take a second to import them
import xgboost
xgboost.set_config(verbosity=0)
sys.stdout.buffer.write(xgboost.Booster(model_file=bytearray(sys.stdin.buffer.read())).save_raw("json"))
"""


def load_booster(path: Path, content: bytes) -> Any:
    """The Booster in the file, or None if it is another kind of file."""
    content = content.removeprefix(BYTE_ORDER_MARK)
    for package, library in PACKAGES.items():
        if re.match(DUMPS[package], content[:256]):
            raise InputError(f"{path}: was written by {library}'s dump_model. Write the model with save_model instead.")
        if re.match(FIRST_BYTES[package], content[:256], re.DOTALL):
            try:
                module = importlib.import_module(package)
            except (ImportError, OSError):
                raise InputError(f"{path}: {missing_package(package)}") from None
            try:
                with warnings.catch_warnings(action="ignore"):
                    return _xgboost(module, content) if package == "xgboost" else _lightgbm(module, content)
            except Exception as error:  # each has error classes of its own
                cause = re.sub(r"\[[\d:]+\] \S+: ", "", str(error).partition("\n")[0])[:200]
                raise InputError(
                    f"{path}: is damaged, or {library} {module.__version__} cannot read it ({cause!a}). "
                    "Write the model again with save_model" + ", as .json or .ubj." * (package == "xgboost")
                ) from None
    return None


def missing_package(module: str) -> str | None:
    if (package := module.partition(".")[0]) not in PACKAGES:
        return None
    return f"is a model of {PACKAGES[package]}, which is needed to read and verify it: pip install {package}"


def _xgboost(xgboost: Any, content: bytes) -> Any:
    """A damaged file can end the process that reads it, so another process reads it first, and writes it as JSON."""
    done = subprocess.run([sys.executable, "-P", "-c", REWRITE], input=content.lstrip(), capture_output=True)
    if done.returncode:
        said = re.search(r"Error: (.*)", done.stderr.decode(errors="replace"))
        raise ValueError(said[1] if said else "reading it stopped XGBoost")
    return xgboost.Booster(model_file=bytearray(done.stdout))


def _lightgbm(lightgbm: Any, content: bytes) -> Any:
    """LightGBM finds its trees by their sizes in bytes, which are wrong once Git has changed the line endings."""
    text = re.sub(r"\ntree_sizes=.*", "", content.decode().replace("\r\n", "\n"))
    if "\nend of trees\n" not in text:
        raise ValueError("it ends before its last tree")
    return lightgbm.Booster(model_str=text)
