import re
import subprocess

import numpy as np
import pytest
from sklearn import ensemble, naive_bayes, neighbors, neural_network, svm
from sklearn.calibration import CalibratedClassifierCV

from codegen.cortex_m import build_image
from codegen.exporter.convert import to_portable
from codegen.exporter.executor import load_on_host
from codegen.exporter.sources import model_sources
from codegen.toolchain import STRICT_FLAGS, WARNING_FLAGS, write_sources
from hil.targets.cortex_m.emulator import Emulator
from hil.targets.cortex_m.image import read_image
from hil.targets.cortex_m.settings import Settings
from hil.targets.cortex_m.stack_bound import stack_bound
from tests.codegen.exporter.fitted import blobs, compiled, fit
from tests.codegen.exporter.portable import convolutional_network, swish_network
from tests.tools import needs

X, Y = blobs(rows=30)
LABELS = np.array(["*/ #error", "??/", "kühl\n/*"])
BOOSTED = ensemble.GradientBoostingClassifier(n_estimators=2, random_state=0)
MODELS = {
    "forest": to_portable(ensemble.RandomForestClassifier(2, random_state=0).fit(X, LABELS[Y])),
    "svc": to_portable(fit(svm.SVC(probability=True, random_state=0), X, Y), "paired"),
    "swish": swish_network(),
    "calibrated": to_portable(CalibratedClassifierCV(BOOSTED, method="isotonic", cv=2).fit(X, Y), "paired"),
    "bayes": to_portable(naive_bayes.GaussianNB().fit(X, Y)),
    "knn": to_portable(neighbors.KNeighborsClassifier(weights="distance").fit(X, Y)),
    "conv": convolutional_network(),
}
COMPACT = {file: text for name, model in MODELS.items() for file, text in model_sources(model, name).items()}


@pytest.mark.parametrize(
    ("model", "backend"),
    [
        (swish_network(), "compact"),
        (swish_network("paired"), "compact"),
        (swish_network(), "m2cgen"),
        (convolutional_network(), "compact"),
        (convolutional_network("paired"), "compact"),
    ],
)
def test_c_gives_the_bits_of_the_reference_for_inputs_of_any_size(model, backend):
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(3000, model.inputs)) * np.geomspace(1e-40, 1e37, 3000)[:, None]).astype(np.float32)
    x[:1000] = rng.normal(size=(1000, model.inputs))
    x[:3, 0] = np.nan, np.inf, -np.inf
    found = load_on_host(model_sources(model, "net", backend, static_scratch=True), "net", model)(x)
    assert found.scores.tobytes() == model.scores(x, backend).tobytes()
    assert np.isfinite(found.scores[3:1000]).all()


@needs("g++")
def test_many_models_link_into_one_cpp_program_with_memcpy_as_a_macro_and_under_sanitisers(tmp_path):
    sources = dict(COMPACT)
    for name in ("forest", "svc", "swish"):
        sources |= model_sources(MODELS[name], f"plain_{name}", "m2cgen")
    names = [file[:-2] for file in sources if file.endswith(".h")]
    calls = [
        f"{{ float x[{name.upper()}_INPUTS] = {{0.5f}}, y[{name.upper()}_OUTPUTS];"
        f' {name}_scores(x, y); printf("%a\\n", (double)y[0]); }}'
        for name in names
    ]
    includes = "".join(f'#include "{name}.h"\n' for name in names)
    write_sources({**sources, "main.cpp": f"#include <cstdio>\n{includes}int main() {{{''.join(calls)}}}\n"}, tmp_path)
    checks = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-pedantic", "-Wshadow"]
    units = [f"{name}.c" for name in names]
    macro = "-Dmemcpy(to, from, size)=__builtin_memcpy(to, from, size)"
    subprocess.run(["gcc", *STRICT_FLAGS, *checks, macro, "-c", *units], cwd=tmp_path, check=True)
    objects = [f"{name}.o" for name in names]
    subprocess.run(["g++", *WARNING_FLAGS, *checks, "main.cpp", *objects, "-o", "main"], cwd=tmp_path, check=True)
    environment = {"ASAN_OPTIONS": "detect_leaks=0"}
    printed = subprocess.run([tmp_path / "main"], capture_output=True, text=True, check=True, env=environment).stdout
    for name, line in zip(names, printed.split(), strict=True):
        model = MODELS[name.removeprefix("plain_")]
        backend = "m2cgen" if name.startswith("plain_") else "compact"
        assert float.fromhex(line) == model.scores([0.5] + [0] * (model.inputs - 1), backend)[0]


@pytest.mark.parametrize("compiler", ["zig", pytest.param("gcc", marks=needs("arm-none-eabi-gcc"))])
def test_on_a_cortex_m4_compact_needs_no_library_has_a_bounded_stack_and_gives_the_same_bits(compiler):
    entry_points = [f"{name}_scores" for name in MODELS]
    users_flags = [*WARNING_FLAGS, "-ffp-contract=fast" if compiler == "gcc" else "-ffp-contract=on"]  # the defaults
    path = build_image(COMPACT, "cortex-m4", compiler=compiler, flags=users_flags, keep=entry_points)
    image = read_image(path, "cortex-m4", entry_points)
    assert not [symbol for symbol in image.symbols if re.search(r"aeabi_(d|\w+2d)|df\d$|alloc|^(exp|sqrt)f?$", symbol)]
    assert stack_bound(image, entry_points).bytes < 2000
    emulator = Emulator(image, "cortex-m4", Settings())
    emulator.power_on()
    given, answer = emulator.machine.allocate(1024), emulator.machine.allocate(1024)
    for name, model in MODELS.items():
        for x in np.random.default_rng(0).normal(size=(10, model.inputs)).astype(np.float32):
            given.content[: x.nbytes] = x.view(np.uint8)
            emulator.call(f"{name}_scores", given.address, answer.address)
            assert answer.content[: 4 * model.outputs].tobytes() == model.scores(x).tobytes(), name


@needs("gcc")
def test_labels_are_available_from_c_as_they_were_given(tmp_path):
    numbered = to_portable(naive_bayes.GaussianNB().fit(X, np.array([-5, 0, 7])[Y]))
    main = """#include <stdio.h>
        #include "ml.h"
        #include "numbered.h"
        int main(void) { for (int32_t i = -1; i < 4; i++) printf("%s|%d|", ml_label(i), numbered_label_number(i)); }
    """
    headers = model_sources(MODELS["forest"], "ml") | model_sources(numbered, "numbered")
    write_sources({**headers, "main.c": main}, tmp_path)
    subprocess.run(["gcc", *STRICT_FLAGS, "main.c", "-o", "main"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "main"], capture_output=True, check=True).stdout.decode().split("|")
    assert printed[:-1:2] == ["", *LABELS, ""]
    assert printed[1::2] == ["-2147483648", "-5", "0", "7", "-2147483648"]


@needs("gcc")
def test_fast_math_is_refused_by_the_compiler(tmp_path):
    write_sources(COMPACT, tmp_path)
    done = subprocess.run(["gcc", "-Ofast", "-fsyntax-only", "swish.c"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode != 0
    assert "without -ffast-math" in done.stderr


def test_m2cgen_takes_a_deep_network_and_a_sum_longer_than_pythons_stack():
    x, y = blobs(features=1100)
    network = fit(neural_network.MLPRegressor(hidden_layer_sizes=[2, *[6] * 6], activation="tanh", max_iter=2), x, y)
    x = x.astype(np.float32).astype(float)
    np.testing.assert_allclose(compiled(network, "m2cgen")(x).scores[:, 0], network.predict(x), rtol=1e-7)
