import itertools

import numpy as np
import pytest

from codegen.cortex_m import build_image, cross_compiler
from codegen.toolchain import BuildError
from tests.hil.targets.cortex_m.programs import BUILDS, M0, M4, image_of, started
from tests.tools import needs

SOURCE = r"""#include <stdint.h>
#include <string.h>
volatile uint32_t initialised = 0x12345678, zeroed;
uint32_t variables(void) { return initialised++ + zeroed++; }
void copy(void *to, const void *from, size_t size) { memcpy(to, from, size); }
void move(void *to, const void *from, size_t size) { memmove(to, from, size); }
void fill(void *to, int value, size_t size) { memset(to, value, size); }
int compare(const void *left, const void *right, size_t size) { return memcmp(left, right, size); }
void calculate(const float *a, const float *b, float *out, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++) {
        *out++ = a[i] + b[i];
        *out++ = a[i] - b[i];
        *out++ = a[i] * b[i];
        *out++ = a[i] / b[i];
        *out++ = a[i] * b[i] + a[i];
        *out++ = (float)((const int32_t *)a)[i];
        *out++ = (float)((a[i] < b[i]) + 2 * (a[i] >= b[i]) + 4 * (a[i] > b[i]) + 8 * (a[i] <= b[i]));
    }
}
"""
FUNCTIONS = "variables copy move fill compare calculate"


@pytest.fixture(params=BUILDS, ids="-".join)
def emulator(request):
    processor, compiler = request.param
    return started(image_of(SOURCE, FUNCTIONS, processor, compiler), processor)


def test_start_up_code_initialises_variables_at_every_power_on(emulator):
    results = []
    for _ in range(2):
        emulator.power_on()
        for _ in range(2):
            emulator.call("variables")
            results.append(emulator.machine.result - 0x12345678)
    assert results == [0, 2, 0, 2]


def test_memory_functions_agree_with_python_at_every_alignment(emulator):
    address, memory = emulator.machine.allocate(128)
    for to, source, size in itertools.product(range(5), range(5), (0, 1, 3, 4, 5, 8, 15, 16, 21, 35)):
        expected = bytearray(range(128))
        memory[:] = list(expected)
        emulator.call("move", address + to, address + source, size)
        expected[to : to + size] = expected[source : source + size]
        emulator.call("copy", address + 40 + to, address + source, size)
        expected[40 + to : 40 + to + size] = expected[source : source + size]
        emulator.call("fill", address + 80 + to, 0x1AB, size)
        expected[80 + to : 80 + to + size] = b"\xab" * size
        assert memory.tobytes() == expected
        emulator.call("compare", address + to, address + source, size)
        left, right = expected[to : to + size], expected[source : source + size]
        assert np.sign(np.uint32(emulator.machine.result).view(np.int32)) == (left > right) - (left < right)


def test_float_arithmetic_rounds_as_numpy_does_subnormals_included(emulator):
    count = 8000
    a, b, out = (emulator.machine.allocate(4 * count * width) for width in (1, 1, 7))
    generator = np.random.default_rng(1)
    x, y = a.content.view(np.float32), b.content.view(np.float32)
    a.content[:], b.content[:] = generator.integers(0, 256, (2, 4 * count), np.uint8)
    x[:2000], y[:2000] = generator.normal(size=(2, 2000))
    x[2000:4000], y[2000:4000] = generator.normal(size=2000) * 1e-38, generator.normal(size=2000) * 10
    x[4000:5000], y[4000:5000] = generator.integers(0, 64, 1000) * 2.0**-149, generator.integers(-8, 8, 1000)  # ties
    edges = np.array([0, 1, 0x7FFFFF, 0x800000, 0x33800000, 0x33800001, 0x3F7FFFFF, 0x3F800000, 0x7F7FFFFF], np.uint32)
    edges = np.append(edges.view(np.float32), [np.inf, np.nan])
    x[-484:], y[-484:] = (side.ravel() for side in np.meshgrid([*edges, *-edges], [*edges, *-edges]))
    y[5000:5500] = (x[5000:5500].view(np.uint32) ^ generator.integers(0, 512, 500, np.uint32)).view(np.float32)
    emulator.call("calculate", a.address, b.address, out.address, count)
    with np.errstate(all="ignore"):
        order = (x < y) + 2 * (x >= y) + 4 * (x > y) + 8 * (x <= y)
        columns = [x + y, x - y, x * y, x / y, x * y + x, x.view(np.int32), order]
        expected = np.stack([column.astype(np.float32) for column in columns], axis=1)
    found = out.content.view(np.float32).reshape(count, 7)
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(np.signbit(found[expected == 0]), np.signbit(expected[expected == 0]))


def test_sizes_count_a_variables_initial_value_in_flash_and_not_the_stack():
    def sizes(declaration):
        image = image_of(f"{declaration} void *table_address(void) {{ return (void *)table; }}", "table_address")
        return np.array([image.flash_bytes, image.ram_bytes])

    zeroed = sizes("char table[1000];")
    assert zeroed[1] == 1000
    assert list(sizes("char table[1000] = {1};") - zeroed) == [1000, 0]
    assert list(sizes("const char table[1000] = {1};") - zeroed) == [1000, -1000]


@pytest.mark.parametrize("processor", [M4, M0])
@pytest.mark.parametrize("compiler", ["zig", pytest.param("gcc", marks=needs("arm-none-eabi-gcc"))])
def test_the_port_builds_without_warnings(processor, compiler):
    assert build_image({}, processor, compiler=compiler).read_bytes().startswith(b"\x7fELF")


def test_a_missing_gcc_is_named_with_its_package(monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(BuildError, match="apt install gcc-arm-none-eabi"):
        cross_compiler("gcc")
