import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import stimloop as api

ROOT = Path(__file__).parents[2]


def test_info_gives_what_the_file_holds(stimloop, tmp_path):
    np.savetxt(tmp_path / "a.csv", [1, 2, 6], header="EEG (mV)", comments="")
    found = json.loads(stimloop("info a.csv --rate 250 --json")[1])
    expected = {"rate_hz": 250, "unit": "mV", "samples": 3, "mean": pytest.approx(3)}
    assert {key: found["channels"][0][key] for key in expected} == expected
    assert found["annotations"] == 0


def test_help_imports_nothing_heavy():
    script = "import sys, stimloop.cli; print({'numpy', 'pydantic', 'serial'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for name in api.__all__:
        assert callable(getattr(api, name)) and f"`{name}" in page, name


@pytest.mark.parametrize("with_demo", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_demo_and_the_firmware_build_work_from_a_wheel_outside_the_checkout(
    with_demo, tmp_path
):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")

    def stimloop(*arguments):
        script = (
            "import sys; sys.path.insert(0, 'site'); import stimloop.cli, stimloop_fw; "
            "assert all('site/' in m.__file__ for m in (stimloop, stimloop_fw)); "
            "stimloop.cli.main()"
        )
        command = [sys.executable, "-c", script, *arguments, "--json"]
        return json.loads(subprocess.check_output(command, cwd=tmp_path))

    if with_demo:  # it compiles every kernel afresh
        result = stimloop("demo")
        assert result["closed_loop_mean_s"] < 0.7 * result["sham_mean_s"]
        assert "SIMULATED" in (tmp_path / result["report"]).read_text()
    stimloop("init", "multilevel", "-o", "rat.toml")
    stimloop("flash", "-o", "board")
    assert (tmp_path / "board/main.py").read_text() == (ROOT / "firmware/main.py").read_text()
    assert stimloop("page", "-o", "page")["files"] == len(list(ROOT.glob("host/**/web/page/*")))


def test_every_listed_command_has_its_own_help(stimloop):
    listed = stimloop("--help")[1].partition("Commands:")[2].strip().splitlines()
    assert len(listed) > 25 and not any(line.endswith("...") for line in listed)
    for name in (line.split()[0] for line in listed):
        status, output, _ = stimloop(f"{name} -h")
        assert status == 0 and f"stimloop {name} [OPTIONS]" in output
    status, _, errors = stimloop("calibrat")
    assert status == 2 and "No such command" in errors
