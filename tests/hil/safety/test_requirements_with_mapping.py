"""`suite --requirements` on firmware with its own DBC, which is sent two of the pack's three temperatures."""

import pytest

DBC = """VERSION ""
BU_: Bms
BO_ 256 Cells: 8 Vector__XXX
 SG_ V1 : 0|16@1+ (0.001,0) [0|5] "V" Bms
 SG_ V2 : 16|16@1+ (0.001,0) [0|5] "V" Bms
 SG_ V3 : 32|16@1+ (0.001,0) [0|5] "V" Bms
 SG_ T1 : 48|8@1+ (1,-40) [-40|215] "degC" Bms
 SG_ T3 : 56|8@1+ (1,-40) [-40|215] "degC" Bms
BO_ 512 Relays: 1 Bms
 SG_ On : 0|1@1+ (1,0) [0|1] "" Vector__XXX
"""
MAPPING = """format = 1
dbc = "bms.dbc"
[[send]]
message = "Cells"
period_ms = 20
signals = { "V{row}" = "row{row}_voltage_reading_v", T1 = "row1_temp_reading_c", T3 = "row3_temp_reading_c" }
[[receive]]
message = "Relays"
signals = { negative_command = "On", positive_command = "On" }
"""
FIRMWARE = """
import struct

class Bms:
    def __init__(self, config, nvm):
        self.on = False

    def exchange(self, frames):
        for _, data in frames:
            *cells_mv, first, last = struct.unpack("<3H2B", data)
            self.on = max(cells_mv[:2]) <= 4200 and max(first, last) - 40 <= 60  # it forgets the third cell
        return [(512, bytes([self.on]))]

class Slow(Bms):
    bad_steps = 0

    def exchange(self, frames):
        super().exchange(frames)
        self.bad_steps = 0 if self.on else self.bad_steps + 1  # it counts steps, so one bad frame is enough
        return [(512, bytes([self.bad_steps < 10]))]

class Latching(Bms):
    on = None

    def __init__(self, config, nvm):
        pass

    def is_good(self, data):
        return all(3000 < cell_mv < 4200 for cell_mv in struct.unpack_from("<3H", data))

    def exchange(self, frames):
        for _, data in frames:
            self.on = self.on is not False and self.is_good(data)
        return [(512, bytes([bool(self.on)]))]

class Checking(Latching):
    def is_good(self, data):
        return data[7] == sum(data[:7]) % 256

class Unsteady(Bms):
    steps = 0

    def exchange(self, frames):
        self.steps += 1
        replies = super().exchange(frames)
        return replies if self.steps % 250 < 240 else [(512, bytes([0]))]  # it drops out every 2.5 s
"""


@pytest.fixture(autouse=True)
def _files(tmp_path):
    for name, text in {"bms.dbc": DBC, "bms.toml": MAPPING, "bms.py": FIRMWARE}.items():
        (tmp_path / name).write_text(text)


def test_the_sensors_are_those_that_the_mapping_sends(suite):
    quick = {"within_ms": 50, "latches": False, "recover_within_ms": 200}
    content = {
        "pack": {"cell": "nmc", "series": 3},
        "over_voltage": {"trip_v": 4.2} | quick,
        "over_temp": {"trip_c": 60} | quick,
        "discharge_over_current": {"trip_a": 30} | quick,
        "stale_frames": quick,
    }

    found = suite(content, "--target", "python:bms.py:Bms", "--mapping", "bms.toml")

    assert found["causes"] == [
        "Cell 3 is not checked for over-voltage: nothing happens from 4.222 V to 5 V.",
        "A silent bus is not detected: nothing is switched off.",
    ]
    assert (found["over_temp"]["verdict"], found["over_temp"]["sensors"]) == ("pass", 2)
    assert found["discharge_over_current"]["verdict"] == "not_applicable"
    assert found["over_voltage"]["failures"][0]["command"].endswith("--target python:bms.py:Bms --mapping bms.toml")


def test_a_pack_that_opens_now_and_then_is_not_blamed_on_a_cell(suite):
    content = {
        "pack": {"cell": "nmc", "series": 3},
        "over_voltage": {"trip_v": 4.2, "within_ms": 500},
        "over_temp": {"trip_c": 60, "within_ms": 500},
    }

    found = suite(content, "--target", "python:bms.py:Unsteady", "--mapping", "bms.toml")

    assert (found["status"], found["passed"]) == (1, False)
    assert not any("too early" in cause for cause in found["causes"])
    assert "with nothing wrong" in found["over_voltage"]["reason"]
    assert "trials before it" not in found["printed"]
    assert found["over_temp"]["reason"].startswith("Not tried")


def test_a_cell_that_the_mapping_leaves_out_is_told_as_such(suite, tmp_path):
    (tmp_path / "bms.toml").write_text(MAPPING.replace("period_ms = 20", "period_ms = 20\nlast_row = 2"))
    content = {"pack": {"cell": "nmc", "series": 3}, "over_voltage": {"trip_v": 4.2, "within_ms": 50}}

    (cause,) = suite(content, "--target", "python:bms.py:Bms", "--mapping", "bms.toml")["causes"]

    assert cause.startswith("Cell 3 is not checked")
    assert cause.endswith("The firmware is not sent its voltage.")


def test_nothing_is_discovered_in_a_pack_that_opens_now_and_then(suite):
    pack = {"pack": {"cell": "nmc", "series": 3}}
    found = suite(pack, "--discover", "--target", "python:bms.py:Unsteady", "--mapping", "bms.toml")
    assert (found["status"], found["passed"], found["draft"]) == (1, False, None)
    assert "with nothing wrong" in found["blocked"]


@pytest.mark.long
def test_a_fault_that_slips_between_two_frames_is_not_drafted_as_a_debounce(suite, tmp_path):
    (tmp_path / "bms.toml").write_text(MAPPING.replace("period_ms = 20", "period_ms = 100"))
    pack = {"pack": {"cell": "nmc", "series": 3}}
    found = suite(pack, "--discover", "--target", "python:bms.py:Slow", "--mapping", "bms.toml")["found"]
    assert "debounce_ms" not in found["over_voltage"] | found["over_temp"]


@pytest.mark.parametrize(
    ("has_checksum", "firmware", "verdict"),
    [(True, "Checking", "pass"), (True, "Latching", "fail"), (False, "Latching", "not_applicable")],
)
def test_corrupt_frames_asks_for_a_checked_checksum(suite, tmp_path, has_checksum, firmware, verdict):
    """Latching opens for a wrong value, as a flipped bit of the data would give it."""
    (tmp_path / "bms.toml").write_text(
        MAPPING.replace(
            ', T3 = "row3_temp_reading_c" }', " }" + has_checksum * '\nchecksum = { kind = "sum", byte = 7 }'
        )
    )
    content = {"pack": {"cell": "nmc", "series": 3}, "corrupt_frames": {"within_ms": 2000}}
    found = suite(content, "--target", f"python:bms.py:{firmware}", "--mapping", "bms.toml")
    assert found["corrupt_frames"]["verdict"] == verdict
