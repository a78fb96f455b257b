"""``hrdf plot``: samples, a noise set or a run in, a picture out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hrdf_ros.cli.options import FileName, activity, progress_bar, show_notes, table_flags
from hrdf_ros.cli.recording_options import Source
from hrdf_ros.errors import InputError, require
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.words import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_MOST_POINTS = 10_000  # More take minutes to place, and a picture cannot tell them apart.


@click.command("plot")
@click.argument("files", type=FileName(), nargs=-1, required=True, metavar="FILE [NOISE.yaml]")
@click.option(
    "-o",
    "--output",
    type=FileName(),
    required=True,
    metavar="PICTURE",
    help="The .png, .svg or .pdf to write.",
)
@click.option(
    "-n",
    "--size",
    type=click.IntRange(1, _MOST_POINTS),
    metavar="N",
    help="Reapproximate the samples with this many points, and draw those too.",
)
@click.option(
    "--as",
    "kind",
    type=click.Choice(["samples", "run"], case_sensitive=False),
    help="What the table holds.  [default: a run, if it has times]",
)
@click.option(
    "--symmetric/--no-symmetric",
    default=None,
    help="Whether a point and its opposite are the same, as for axes.  "
    "[default: as the noise set says, or else for quaternions only]",
)
@click.option(
    "--posterior",
    type=click.FloatRange(min=0.0),
    metavar="SECONDS",
    help="Filter a recording for this long, or inf for all of it, and draw the posterior density.",
)
@click.option("-c", "--config", type=FileName(), metavar="YAML", help="As for hrdf filter.")
@click.option("-p", "--param", "overrides", multiple=True, metavar="NAME:=VALUE", help="Likewise.")
@click.option("--title", help="The heading.  [default: the files' names]")
@click.option("--topic", help="A bag's estimates or measurements, where it has several.")
@click.option("--truth-topic", metavar="TOPIC", help="A bag's truth.  [default: /truth]")
@table_flags
def command(
    files: tuple[str, ...],
    output: str,
    size: int | None,
    kind: str | None,
    symmetric: bool | None,
    posterior: float | None,
    config: str | None,
    overrides: tuple[str, ...],
    title: str | None,
    topic: str | None,
    truth_topic: str | None,
    table_options: TableOptions,
) -> None:
    """Draw samples, a density, a run or a posterior.

    A noise set is drawn as its points on its density, and beside its samples if they are given
    too. A run, from hrdf filter, is drawn as its track on the sphere, with its angles and its
    error over time. So is a recording. Either may be a table or a bag. Several targets
    get a colour and a label each.

    \b
    Examples:
      hrdf plot samples.csv noise.yaml -o noise.png
      hrdf plot samples.csv -n 30 -o noise.svg
      hrdf plot package://hrdf_ros/config/noise/paper_100.yaml -o density.pdf
      hrdf plot run.csv -o run.png
      hrdf plot recording.csv --posterior 2.5 -c params.yaml -o posterior.png
    """
    from hrdf_ros.files.atomic import check_output
    from hrdf_ros.files.bags.folder import bag_files, is_bag
    from hrdf_ros.files.paths import resolve

    paths = [resolve(name) for name in files]
    sets = [path for path in paths if _is_noise_set(path)]
    others = [path for path in paths if path not in sets]
    if len(sets) > 1 or len(others) > 1:
        raise click.UsageError("Give one file, or one file of samples and one noise set.")
    if sets and size:
        raise click.UsageError("Give a noise set or --size, not both.")
    if kind == "run" and (sets or size):
        raise click.UsageError("A noise set and --size go with samples, not with a run.")
    source, noise = next(iter(others), None), next(iter(sets), None)
    in_bag = source is not None and is_bag(source)
    if in_bag and (noise or size or kind == "samples" or table_options != TableOptions()):
        raise InputError(f"{source}: a bag is drawn as a run; samples and their flags need a table")
    if (topic or truth_topic) and not in_bag:
        raise click.UsageError("--topic and --truth-topic are for bags.")
    if posterior is None and (config or overrides):
        raise click.UsageError("--config and --param go with --posterior.")
    if posterior is not None and (sets or size or kind or topic):
        raise click.UsageError("--posterior takes a recording, and its settings by -c and -p.")
    check_output(output, *paths, *(bag_files(source) if source else ()))

    require("matplotlib")
    from hrdf_ros.plotting.figures import picture_format, save_figure

    picture_format(output)
    title = " and ".join(path.name for path in paths) if title is None else title
    title = "\n".join(map(printable, title.split("\n")))
    if posterior is not None:
        recording = Source(str(source), config, overrides, table_options, truth_topic)
        figure = _posterior_figure(recording, posterior, title)
    elif source and in_bag:
        from hrdf_ros.files.runs.bag import read_bag_run

        figure = _run_figure(partial(read_bag_run, source, topic, truth_topic), symmetric, title)
    elif source and not (noise or size) and _is_run(source, kind, table_options):
        from hrdf_ros.files.runs.table import read_run

        figure = _run_figure(partial(read_run, source, table_options), symmetric, title)
    else:
        figure = _mixture_figure(source, noise, table_options, size, symmetric, title)
    with activity("Drawing"):
        save_figure(figure, output)
    click.echo(f"Wrote {output}")


def _is_noise_set(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml") and path.name != "metadata.yaml"


def _is_run(path: Path, kind: str | None, options: TableOptions) -> bool:
    from hrdf_ros.files.runs.table import has_times

    return kind == "run" if kind else has_times(path, options)


def _run_figure(
    read: Callable[..., tuple[Any, list[str]]], symmetric: bool | None, title: str
) -> Figure:
    from hrdf_ros.files.runs.plotted import PlottedTracks
    from hrdf_ros.plotting.runs import run_figure
    from hrdf_ros.plotting.tracks import tracks_figure

    with progress_bar("Reading") as progress:
        run, notes = read(progress)
    show_notes(notes)
    if isinstance(run, PlottedTracks):
        return tracks_figure(run, title)
    return run_figure(run if symmetric is None else replace(run, symmetric=symmetric), title)


def _posterior_figure(source: Source, seconds: float, title: str) -> Figure:
    from hrdf_ros.evaluation.replay import Setup
    from hrdf_ros.files.configs.reader import load_noise
    from hrdf_ros.plotting.mixtures import mixture_figure

    with source() as recording, progress_bar("Filtering") as progress:
        recording.require_measurements()
        settings, start = recording.settings, None
        tracker = Setup(settings, load_noise(settings), recording.mountings()).tracker()
        for record in recording.records(progress):
            if record.measurement:
                start = record.time if start is None else start
                if (record.time - start) / 1e9 > seconds:
                    break
                tracker.process(record.measurement)
        tracker.flush()
        notes = [*settings.warnings, *recording.notes, *dict(tracker.notices).values()]
    show_notes(notes)
    if (estimate := tracker.estimate) is None:
        raise InputError(f"there is no estimate after {seconds:g} s", place=source.path)
    symmetric, density = settings.state != "direction", estimate.belief.density
    return mixture_figure(None, estimate.samples, density, symmetric=symmetric, title=title)


def _mixture_figure(
    samples_path: Path | None,
    noise_path: Path | None,
    options: TableOptions,
    size: int | None,
    symmetric: bool | None,
    title: str,
) -> Figure:
    from hrdf_ros.files.noise_sets import read_noise_set
    from hrdf_ros.files.tables.samples import read_samples
    from hrdf_ros.plotting.mixtures import mixture_figure
    from hrdf_ros.sphere.hdmr import reapproximate
    from hrdf_ros.sphere.reconstruction import reconstruct
    from hrdf_ros.sphere.vmf import VmfMixture

    source = target = density = None
    if noise_path:
        noise = read_noise_set(noise_path)
        if symmetric is None:
            symmetric = noise.symmetric or (noise.mixture.dimension, noise.meaning) == (4, "step")
        target = noise.mixture
        density = VmfMixture(target.points, noise.concentration, target.weights, symmetric)
    if samples_path:
        with progress_bar("Reading") as progress:
            samples = read_samples(samples_path, options, progress)
        show_notes(samples.notes)
        source = samples.mixture
        symmetric = samples.quaternions if symmetric is None else symmetric
        if target and target.dimension != source.dimension:
            raise InputError(
                f"{noise_path}: its points have {target.dimension} numbers, "
                f"but the samples in {samples_path} have {source.dimension}"
            )
        if size:
            with activity("Reapproximating") as tick:
                size = min(size, len(source))
                target = reapproximate(source, size, symmetric=symmetric, check=tick)
                density = reconstruct(target, source, symmetric=symmetric, check=tick)
    return mixture_figure(source, target, density, symmetric=bool(symmetric), title=title)
