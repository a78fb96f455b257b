"""``hrdf reapproximate``: samples in, a noise set out."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from hrdf_ros.cli.options import (
    FileName,
    PositiveNumber,
    activity,
    progress_bar,
    sample_flags,
    show_notes,
)
from hrdf_ros.errors import InputError
from hrdf_ros.files.tables.options import TableOptions
from hrdf_ros.files.words import counted

if TYPE_CHECKING:
    from hrdf_ros.files.tables.samples import Samples

_PAPER_SAMPLES = 20_000
# A file of such a name would pass for that format.
_OTHER_SUFFIXES = (".csv", ".tsv", ".npy", ".npz", ".json", ".xlsx", ".png", ".svg", ".pdf")


@click.command("reapproximate")
@click.argument("samples", type=FileName(), required=False)
@click.option(
    "-n",
    "--size",
    type=click.IntRange(min=1),
    required=True,
    metavar="N",
    help="How many points to place.",
)
@click.option(
    "-o",
    "--output",
    type=FileName(),
    required=True,
    metavar="NOISE.yaml",
    help="The noise set to write, or - for standard output.",
)
@click.option(
    "--symmetric/--no-symmetric",
    default=None,
    help="Whether a point and its opposite are the same, as for axes.  "
    "[default: for quaternions only]",
)
@click.option(
    "--meaning",
    type=click.Choice(["position", "step"], case_sensitive=False),
    default="position",
    show_default=True,
    help="position: plain samples on the sphere. step: where one step of the motion takes the x "
    "axis, or one step's turn as a quaternion.",
)
@click.option(
    "--time-step",
    type=PositiveNumber(),
    default=1.0,
    show_default=True,
    metavar="SECONDS",
    help="The time that one step stands for.",
)
@click.option(
    "--solver",
    type=click.Choice(["compiled", "pymanopt"], case_sensitive=False),
    default="compiled",
    show_default=True,
    help="pymanopt is the paper's solver, and much slower.",
)
@click.option(
    "--paper-noise",
    is_flag=True,
    help=f"In place of SAMPLES, take {_PAPER_SAMPLES:,} seeded samples of the paper's noise.",
)
@sample_flags
def command(
    samples: str | None,
    size: int,
    output: str,
    symmetric: bool | None,
    meaning: str,
    time_step: float,
    solver: str,
    paper_noise: bool,
    table_options: TableOptions,
) -> None:
    """Reduce samples to a noise set of a few points.

    SAMPLES is a table (text, .xlsx, JSON Lines, .npy or .npz) with one sample a row: a vector, a
    quaternion, azimuth and elevation, latitude and longitude, or declination and inclination. A
    column named weight is used.

    \b
    Examples:
      hrdf reapproximate samples.csv -n 30 -o noise.yaml
      hrdf reapproximate sites.txt --columns dir_dec,dir_inc -n 12 -o sites.yaml
      hrdf reapproximate --paper-noise -n 100 -o paper_100.yaml
    """
    if paper_noise == (samples is not None):
        raise click.UsageError("Give either a file of SAMPLES or --paper-noise.")
    output = "/dev/stdout" if output == "-" else output
    if Path(output).suffix.lower() in _OTHER_SUFFIXES and output != samples:
        raise InputError(f"{output}: a noise set is YAML; end the name in .yaml")

    from hrdf_ros.files.atomic import check_output
    from hrdf_ros.files.noise_sets import check_size, write_noise_set
    from hrdf_ros.filtering.noise import NoiseSet
    from hrdf_ros.sphere.hdmr import reapproximate
    from hrdf_ros.sphere.reconstruction import reconstruct

    check_output(output, samples)
    found = _read(samples, table_options) if samples is not None else _paper_samples()
    show_notes(found.notes)
    source = found.mixture
    symmetric = found.quaternions if symmetric is None else symmetric
    if size > len(source):
        show_notes(
            [f"with only {counted(len(source), 'sample')}, some of the {size} points repeat"]
        )
    check_size(size, source.dimension)

    with activity("Reapproximating") as tick:
        target = reapproximate(source, size, solver=solver, symmetric=symmetric, check=tick)
        density = reconstruct(
            target, source, symmetric=symmetric, cross_validate=not paper_noise, check=tick
        )
    noise = NoiseSet(target, density.concentration, meaning, time_step, len(source), symmetric)
    if samples is None:
        origin = f"hrdf reapproximate --paper-noise -n {size} -o {Path(output).name}"
    else:
        origin = f"hrdf reapproximate, from {Path(samples).name}"
    write_noise_set(output, noise, f"Made by {origin}")

    if not target.converged:
        show_notes([f"the solver had not come to rest after {target.iterations} iterations"])
    width = math.degrees(1.0 / math.sqrt(max(density.concentration, 1.0)))
    click.echo(
        f"Wrote {output}: {counted(size, 'point')} from {counted(len(source), 'sample')}"
        + (", each standing for its opposite too" if symmetric else "")
        + f"\n  distance (HCvMD)  {target.distance:.3g}"
        + f" ({target.stop_reason}, {target.iterations} iterations)"
        + f"\n  concentration     {density.concentration:.4g} (kernels {width:.3g}° wide)",
        err=output == "/dev/stdout",
    )


def _read(path: str, options: TableOptions) -> Samples:
    from hrdf_ros.files.tables.samples import read_samples

    with progress_bar("Reading") as progress:
        return read_samples(path, options, progress)


def _paper_samples() -> Samples:
    from hrdf_ros.files.tables.samples import Samples
    from hrdf_ros.sphere.dirac import DiracMixture
    from hrdf_ros.sphere.distributions import paper_noise

    return Samples(DiracMixture(paper_noise().sample(_PAPER_SAMPLES, 0)), False, [])
