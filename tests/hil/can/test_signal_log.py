import json
import struct

import can
import numpy as np
import pytest

import hil
from hil.can.signal_log import frame_decoder
from plant.logs import LogOptions, read_log

DBC = """VERSION ""
BU_: BMS
BO_ 256 Flow: 2 BMS
 SG_ PackCurrent : 0|16@1- (0.1,0) [-500|500] "A" BMS
BO_ 257 Level: 4 BMS
 SG_ PackVoltage : 0|16@1+ (0.01,0) [0|600] "V" BMS
 SG_ ChargeCurrentLimit : 16|16@1+ (0.1,0) [0|500] "A" BMS
VAL_ 256 PackCurrent 32767 "SNA";
"""
CURRENT_A = np.repeat([0.0, 3.0, -1.0, 2.0], 10)
VOLTAGE_V = 15.6 - 0.1 * CURRENT_A


def frames():
    for step, (amps, volts) in enumerate(zip(CURRENT_A, VOLTAGE_V, strict=True)):
        payloads = {
            0x101: struct.pack("<HH", round(volts * 100), 500),
            0x100: struct.pack("<h", round(-amps * 10)),
            0x7FF: b"?",
        }
        for place, (can_id, data) in enumerate(payloads.items()):
            yield can.Message(1.7e9 + step / 2 + place / 1000, can_id, False, data=data, channel=0)


@pytest.fixture
def dbc(tmp_path):
    (tmp_path / "car.dbc").write_text(DBC)
    return tmp_path / "car.dbc"


def write(path, messages=None):
    with can.Logger(path) as logger:
        for frame in messages or frames():
            logger(frame)
    return path


def read(path, dbc, **options):
    return read_log(path, LogOptions(decode_frames=frame_decoder(dbc), **options))


def assert_is_the_drive(log):
    np.testing.assert_allclose(log.time_s, np.arange(40) / 2, atol=1e-4)
    np.testing.assert_allclose([log.current_a, log.voltage_v], [CURRENT_A, VOLTAGE_V])


@pytest.mark.parametrize(
    "suffix", ["log", "log.gz", "asc", "blf", "trc", "csv", pytest.param("mf4", marks=pytest.mark.long)]
)
def test_a_can_log_reads_as_its_signals(tmp_path, dbc, suffix):
    if suffix == "mf4":
        pytest.importorskip("asammdf")
    path = write(tmp_path / f"drive.{suffix}")
    assert_is_the_drive(read(path, dbc))
    with pytest.raises(hil.InputError, match="--dbc"):
        read_log(path)


def test_the_output_of_candump_and_savvycan_reads_too(tmp_path, dbc):
    screen = [
        f" ({each.timestamp:.6f})  can0  {each.arbitration_id:03X}   [{each.dlc}]  {each.data.hex(' ')}"
        for each in frames()
    ]
    savvy = [
        f"{each.timestamp * 1e6:.0f},{each.arbitration_id:08X},false,Rx,0,{each.dlc},{each.data.hex(',')},"
        for each in frames()
    ]
    for lines in (screen, ["Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8", *savvy]):
        (path := tmp_path / "drive.txt").write_text("\n".join(lines) + "\n")
        assert_is_the_drive(read(path, dbc, columns={"current": "Flow.PackCurrent"}))
    path.write_text("  can0  100   [2]  00 00\n")
    with pytest.raises(hil.InputError, match="without times"):
        read(path, dbc)


def test_a_value_that_is_not_available_is_not_a_current(tmp_path, dbc):
    messages = list(frames())
    messages[4].data = bytearray(b"\xff\x7f")
    log = read(write(tmp_path / "drive.log", messages), dbc)
    np.testing.assert_allclose(log.current_a, np.delete(CURRENT_A, 1))


def test_a_voltage_that_stops_coming_is_not_held(tmp_path, dbc):
    messages = [each for each in frames() if each.arbitration_id != 0x101 or each.timestamp < 1.7e9 + 5]
    with pytest.raises(hil.InputError, match="'PackVoltage' cannot be read"):
        read(write(tmp_path / "drive.log", messages), dbc)


def test_a_log_of_another_bus_names_its_identifiers(tmp_path, dbc):
    with pytest.raises(hil.InputError, match=r"no frame that .*car\.dbc defines.*0x7FF"):
        read(write(tmp_path / "drive.log", list(frames())[2::3]), dbc)


def test_a_recorded_drive_is_a_load(tmp_path, dbc):
    load = {"file": str(write(tmp_path / "drive.blf")), "dbc": str(dbc)}
    result = hil.run({"format": 1, "duration_s": 8, "pack": {"cell": "nmc", "series": 4}, "load": load})
    assert result.trace["current_a"][-1] == pytest.approx(3)


def test_a_recorded_drive_is_replayed_as_its_mean_cell(in_process, tmp_path, dbc):
    options = "--dbc", dbc, "--cell", "nmc", "--series", 4, "--parallel", 2, "--json"
    assert json.loads(in_process("replay", write(tmp_path / "drive.asc"), *options).stdout)["rows"] == 40
    trace = np.genfromtxt(tmp_path / "out/replay/trace.csv", delimiter=",", names=True)
    np.testing.assert_allclose([trace["current_a"], trace["voltage_v"]], [CURRENT_A / 2, VOLTAGE_V / 4])


def test_a_car_s_log_gives_the_figures_of_its_description(data):
    log = read(data / "can/logs/ev_conversion_orion2.candump.log.gz", data / "can/dbc/zero_ev_bms.dbc")
    assert [log.voltage_v.min(), log.voltage_v.max(), abs(log.current_a).max(), log.temp_c[0]] == pytest.approx(
        [292.5, 292.6, 0.7, 16]
    )
