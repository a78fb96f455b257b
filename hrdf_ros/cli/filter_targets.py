"""``hrdf filter`` for several targets: their truth, and the report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from hrdf_ros.cli.options import show_notes
from hrdf_ros.cli.recording_options import Source

if TYPE_CHECKING:
    from hrdf_ros.evaluation.targets.metrics import TrackMetrics
    from hrdf_ros.evaluation.targets.replay import TargetReplay
    from hrdf_ros.evaluation.targets.truth import TruthSource
    from hrdf_ros.files.recordings.recording import Recording


def find_truth(
    source: Source, recording: Recording, given: str | None
) -> tuple[TruthSource | None, list[Path]]:
    """Find the truth and its file: by --truth, in the recording, or beside it."""
    from hrdf_ros.files.recordings import true_targets

    path, options, topic = source.path, source.table_options, source.truth_topic
    try:
        if not given and (own := true_targets.own_truth(recording, path, options, topic)):
            return own, []
    except true_targets.NamelessTargetsError as error:
        show_notes([f"{error}; until then that truth is left out"])
    if not (file := Path(given) if given else true_targets.truth_beside(path)):
        return None, []
    truth, notes = true_targets.table_truth(file, options)
    show_notes([f"read {file} as the truth"] * (not given) + notes)
    return truth, [file]


def metrics_table(replay: TargetReplay) -> Iterator[str]:
    """Yield the lines that say how the tracks compare with the truth."""
    title = f"within {math.degrees(replay.every.cutoff):g} deg"
    titles = ("GOSPA (deg)", "MOTA", "IDF1", "switches", "missed", "false")
    yield f"{title:16}" + "".join(f"{each:>12}" for each in titles)
    yield _row("all tracks", replay.every)
    output = replay.tracker.settings.output
    if not (output.lead or output.rate):  # Under those, nearly all are predicted.
        yield _row("not predicted", replay.detected)


def _row(name: str, metrics: TrackMetrics) -> str:
    counts = "".join(f"{count:12,}" for count in (metrics.switches, metrics.missed, metrics.false))
    gospa = math.degrees(metrics.gospa)
    return f"{name:16}{gospa:#12.4g}{metrics.mota:12.1%}{metrics.idf1:12.1%}{counts}"
