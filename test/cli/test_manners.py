"""What every command has in common: help, errors, progress and interruption."""

import os
import pty
import resource
import signal
import subprocess
import sys
import termios
import time

import numpy as np
import pytest
from click.testing import CliRunner

from hrdf_ros.cli.main import COMMANDS, hrdf
from hrdf_ros.sphere.geometry import normalize

HRDF = [sys.executable, "-c", "from hrdf_ros.cli.main import main; main()"]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example(name):
    result = CliRunner().invoke(hrdf, [name, "--help"])
    assert result.exit_code == 0
    assert f"hrdf {name} " in result.output.partition("Example")[2]


def test_help_waits_for_no_large_library():
    script = (
        "import sys; from hrdf_ros.cli.main import COMMANDS, hrdf\n"
        "for name in COMMANDS: hrdf.main([name, '--help'], standalone_mode=False)\n"
        "large = {'numpy', 'scipy', 'matplotlib', 'rosbags', 'rclpy'} & set(sys.modules)\n"
        "sys.exit(', '.join(large) or 0)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_a_misspelt_command_gets_a_suggestion():
    result = CliRunner().invoke(hrdf, ["plto"])
    assert result.exit_code == 2
    assert "Did you mean plot?" in result.output


def test_an_error_is_one_line_on_standard_error(tmp_path):
    command = [*HRDF, "reapproximate", "absent.csv", "-n", "3", "-o", "noise.yaml"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == "Error: absent.csv: no such file\n"


@pytest.mark.parametrize("output", ["a.csv", "a.mcap", "a.db3"])
def test_an_output_without_room_is_named_and_removed(tmp_path, output):
    if output != "a.csv":
        pytest.importorskip("rosbags")
    result = subprocess.run(
        [*HRDF, "simulate", "-n", "300", "-o", output],
        cwd=tmp_path,
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000)),
    )
    assert result.stderr.startswith(f"Error: {output}: cannot write here")
    assert result.stderr.count("\n") == 1 and not os.listdir(tmp_path)


def test_standard_output_keeps_what_it_holds_and_standard_error_may_be_closed(tmp_path):
    (tmp_path / "in.csv").write_text("x,y,z\n1,0,0\n0,1,0\n")
    (tmp_path / "log").write_text("old\n")
    line = '"$@" reapproximate in.csv -n 1 -o - >>log 2>&-'
    subprocess.run(["sh", "-c", line, "sh", *HRDF], cwd=tmp_path, check=True)
    assert (tmp_path / "log").read_text().startswith("old\n# Made by")


@pytest.mark.parametrize("output", ["-", "/dev/fd/1"])
def test_a_report_follows_the_table_in_a_shared_file(tmp_path, output):
    (tmp_path / "in.csv").write_text("t,azimuth,elevation\n0,1,0\n1,1,0\n")
    line = f'"$@" filter in.csv -c default -o {output} >out 2>&1'
    subprocess.run(["sh", "-c", line, "sh", *HRDF], cwd=tmp_path, check=True)
    lines = (tmp_path / "out").read_text().splitlines()
    assert [line[:5] for line in lines[:3]] == ["t,x,y", "0.0,0", "1.0,0"]
    assert "2 estimates" in lines[-1]


def test_a_report_survives_a_locale_without_its_signs(tmp_path):
    CliRunner().invoke(hrdf, ["simulate", "walk", "-n", "30", "-o", str(tmp_path / "in.csv")])
    command, latin = [*HRDF, "learn", "in.csv", "-o", "a"], {"PYTHONIOENCODING": "latin-1"}
    report = subprocess.check_output(command, cwd=tmp_path, env={**os.environ, **latin})
    assert b"rad/?s" in report


def test_ctrl_c_that_python_wrapped_in_another_error_is_an_interruption(monkeypatch):
    def interrupted(*arguments):
        raise RuntimeError("Error calling __set_name__") from KeyboardInterrupt()

    monkeypatch.setattr("hrdf_ros.files.configs.reader.load_config", interrupted)
    result = CliRunner().invoke(hrdf, ["simulate", "-o", "a.csv"])
    assert (result.exit_code, result.output) == (130, "Interrupted.\n")


def test_a_closed_terminal_leaves_nothing(tmp_path):
    command = [*HRDF, "simulate", "-n", "100000000", "-o", "a.csv"]
    with subprocess.Popen(
        command, cwd=tmp_path, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and not list(tmp_path.glob(".*/a.csv")):
            time.sleep(0.01)
        process.send_signal(signal.SIGHUP)
    assert (process.returncode, os.listdir(tmp_path)) == (129, [])


def test_a_terminal_shows_progress_and_ctrl_c_leaves_nothing(tmp_path):
    np.save(tmp_path / "many.npy", normalize(np.random.default_rng(0).normal(size=(300_000, 3))))
    screen, terminal = pty.openpty()
    if hasattr(termios, "tcsetwinsize"):
        termios.tcsetwinsize(terminal, (24, 80))
    command = [*HRDF, "reapproximate", "many.npy", "-n", "5000", "-o", "noise.yaml"]
    process = subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=terminal,
        # A test run in the background hands down an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    try:
        shown = b""
        while b"Reapproximating" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        while b"Interrupted." not in shown:
            shown += os.read(screen, 4096)
        assert process.wait(30) == 130
    finally:
        process.kill()
        os.close(screen)
    assert b"Reading" in shown and b"%" in shown and b"Traceback" not in shown
    assert os.listdir(tmp_path) == ["many.npy"]
