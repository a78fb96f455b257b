"""./run demo, as short as it can be."""

import os
import re
import signal
import subprocess
import sys

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("hrdf_interfaces")

DEMO = (sys.executable, "-m", "hrdf_ros.ros.demo.main")


def assert_ended(output):
    processes = [int(number) for number in re.findall(r"process (\d+)", output)]
    assert len(set(processes)) == 3
    for process in processes:
        with pytest.raises(ProcessLookupError):
            os.kill(process, 0)


def test_demo_closes_the_ring_tracks_and_draws(tmp_path):
    result = subprocess.run(
        [*DEMO, "--seconds", "2"], cwd=tmp_path, capture_output=True, text=True, timeout=180
    )
    assert result.returncode == 0, result.stderr

    def figures(pattern):
        return [float(each) for each in re.search(pattern, result.stdout, re.DOTALL).groups()]

    ring, pair, point, error = figures(r"radius of (\S+), (\S+), (\S+) deg.*?; (\S+) deg off")
    assert min(ring, pair) > 30.0 and error < point < 10.0
    raw, median, coverage = figures(r"raw error: +(\S+).*median of (\S+) deg.*holds (\d+)%")
    assert raw > 20.0 and median < 1.0 and coverage >= 85
    noise, share = figures(r"noise of (\S+) deg, and (\d+)%")
    assert 0.8 < noise < 1.6 and 10 < share < 30
    assert re.search(r"[1-6] tracks of [1-6] targets, 0 identity switches", result.stdout)
    assert (tmp_path / "output" / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert_ended(result.stdout)


def test_a_terminated_demo_leaves_no_process(tmp_path):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(DEMO, cwd=tmp_path, **pipes) as demo:
        started = "".join(demo.stdout.readline() for _ in range(3))
        demo.send_signal(signal.SIGTERM)
        said = demo.communicate(timeout=60)[1]
    # Ubuntu's tqdm complains at exit if the signal came while its bar was being made.
    assert "Traceback" not in said.partition("Exception ignored in: <function tqdm.__del__")[0]
    assert "Aborted!" in said
    assert demo.returncode != 0
    assert_ended(started)
