import json


def test_inspect_reports_a_log_with_discharge_positive(in_process, tmp_path):
    (tmp_path / "log.txt").write_text("Time (min);I (mA);U (V)\n0;0;3,90\n1;-500;3,85\n2;-500;3,84\n3;250;3,91\n")
    result = json.loads(in_process("inspect", "log.txt", "--json").stdout)
    keys = ["rows", "duration_s", "current_min_a", "current_max_a", "voltage_min_v", "voltage_max_v"]
    assert [result[key] for key in keys] == [4, 180, -0.25, 0.5, 3.84, 3.91]
    assert result["sign"].startswith("charge-positive")


def test_inspect_names_the_option_that_settles_a_doubt(in_process, tmp_path):
    (tmp_path / "log.csv").write_text("time_s,current_a\n0,1\n1,2\n")
    refused = in_process("inspect", "log.csv")
    assert refused.returncode == 2
    assert "--sign" in refused.stderr
    assert "-2 to -1 A" in in_process("inspect", "log.csv", "--sign", "charge-positive").stdout
