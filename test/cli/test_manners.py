"""What every command has in common: help, errors, progress and interruption."""

import os
import pty
import signal
import subprocess
import sys
import termios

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
