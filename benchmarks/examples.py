"""The reapproximation and reconstruction examples of Li, Pfaff and Hanebeck, with pictures."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.report import output_folder, table
from hrdf_ros import DiracMixture, VmfMixture, hcvmd, hellinger, reapproximate, reconstruct
from hrdf_ros.plotting.figures import new_figure, save_figure
from hrdf_ros.plotting.globe import Globe, globes_for
from hrdf_ros.plotting.mixtures import draw_mixture
from hrdf_ros.sphere import quaternion
from hrdf_ros.sphere.distance import pair_sum, scaled
from hrdf_ros.sphere.distributions import Mixture, paper_noise, vmf_mixture
from hrdf_ros.sphere.geometry import Array, as_array, from_angles, normalize
from hrdf_ros.sphere.vmf import HasPdf, Seed

SAMPLES = 20_000
X_AXIS, Y_AXIS, Z_AXIS = np.eye(3)
# Nearly the whole sphere, so that both ends of a Bingham distribution show.
BOTH_POLES = Globe(X_AXIS, math.radians(135.0))


def equal_area_grid(dimension: int, count: int) -> Array:
    """A Fibonacci spiral on S², or Alexa's super-Fibonacci spiral on S³."""
    index = np.arange(count) + 0.5
    share = index / count
    if dimension == 3:
        return from_angles(math.pi * (1 + math.sqrt(5)) * index, np.arcsin(2 * share - 1))
    first, second = 2 * math.pi * index / math.sqrt(2), 2 * math.pi * index / 1.533751168755204
    circles = np.column_stack([np.sin(first), np.cos(first), np.sin(second), np.cos(second)])
    return circles * np.sqrt(np.column_stack([share, share, 1 - share, 1 - share]))


def weighted_grid(density: HasPdf, dimension: int, count: int) -> DiracMixture:
    points = equal_area_grid(dimension, count)
    return DiracMixture(points, density.pdf(points))


@dataclass(frozen=True, eq=False)
class Bingham:
    """The density proportional to exp(x' matrix x), for eigenvalues within about 100 of another."""

    matrix: Array

    def pdf(self, points: ArrayLike) -> Array:
        """The density at (..., d) unit vectors."""
        eigenvalues = np.linalg.eigvalsh(self.matrix)
        half, heights = len(eigenvalues) / 2, eigenvalues - eigenvalues[0]
        # The mean of exp(sum_i h_i x_i^2) over the sphere is sum_k c_k / (d/2)_k, where c_k are
        # the Taylor coefficients of prod_i (1 - h_i z)^(-1/2). Scaling z keeps them in range.
        scale = max(heights[-1], 1.0)
        k = np.arange(40.0 + 3.0 * scale)
        series = np.ones(1)
        for height in heights:
            series = np.convolve(
                series, np.append(1.0, np.cumprod(height / scale * (k + 0.5) / (k + 1)))
            )
        mean = 1.0 + (series[1 : len(k) + 1] * np.cumprod(scale / (half + k))).sum()
        area = 2.0 * math.pi**half / math.gamma(half)
        return np.exp(self._exponent(as_array(points)) - eigenvalues[0]) / (area * mean)

    def sample(self, count: int, seed: Seed = 0) -> Array:
        """Draw a (count, d) array, by rejection from the uniform distribution."""
        random = np.random.default_rng(seed)
        highest = np.linalg.eigvalsh(self.matrix)[-1]
        points = np.empty((0, len(self.matrix)))
        while len(points) < count:
            trial = normalize(random.standard_normal((4 * count, len(self.matrix))))
            accepted = random.random(len(trial)) < np.exp(self._exponent(trial) - highest)
            points = np.vstack([points, trial[accepted]])
        return points[:count]

    def _exponent(self, points: Array) -> Array:
        return np.einsum("...i,ij,...j->...", points, self.matrix, points)


def bingham(*diagonal: float) -> Bingham:
    return Bingham(-np.diag(np.array(diagonal, dtype=float)))


def bingham_mixture() -> Mixture:
    """Two copies of one Bingham distribution on S³, each turned by pi / 7."""
    matrix = bingham(1, 4, 5, 0).matrix  # The paper has w first.
    turns = quaternion.from_rotation_vector(math.pi / 7 * normalize([[3, 1, 1], [3, -1, -1]]))
    products = [quaternion.multiply(turn, np.eye(4)).T for turn in turns]
    return Mixture([Bingham(product @ matrix @ product.T) for product in products])


def quaternion_samples() -> DiracMixture:
    """Von Mises angles about axes from three narrow lobes."""
    random = np.random.default_rng(0)
    axes = vmf_mixture([[0, 1, 1], [0, 1, 0], [0, 1, -1]], [200] * 3).sample(SAMPLES, random)
    angles = random.vonmises(math.pi / 10, 50.0, (SAMPLES, 1))
    return DiracMixture(quaternion.from_rotation_vector(angles * axes))


def turned_x(mixture: DiracMixture) -> DiracMixture:
    return DiracMixture(quaternion.rotate(mixture.points, X_AXIS), mixture.weights)


@dataclass(frozen=True)
class RotationAxes:
    """The marginal on S² of a density on S³, with the angle integrated out."""

    density: HasPdf

    def pdf(self, points: Any) -> Array:
        # The area element of S³ is sin²(half angle) times that of S².
        halves = (np.arange(16) + 0.5) * math.pi / 16
        total = np.zeros(np.shape(points)[:-1])
        for half in halves:
            quaternions = quaternion.from_rotation_vector(2 * half * points)
            total += self.density.pdf(quaternions) * math.sin(half) ** 2 * math.pi / len(halves)
        return total

    def sample(self, count: int, seed: Seed) -> Array:
        return normalize(self.density.sample(count, seed)[:, :3])


class Sheet:
    """A picture that fills with globes, row by row."""

    def __init__(self, title: str, rows: int, columns: int) -> None:
        self._figure = new_figure(3.6 * columns, 3.8 * rows + 0.4, title)
        self._panels = iter(np.ravel(self._figure.subplots(rows, columns)))

    def draw(self, heading: str, view: Globe, **layers: Any) -> None:
        axes = next(self._panels)
        draw_mixture(axes, view, **layers)
        axes.set_title(heading, size=10)

    def save(self, name: str) -> None:
        path = output_folder() / f"{name}.png"
        save_figure(self._figure, path)
        print(f"\nPicture: {path}")


def reapproximations(
    name: str,
    title: str,
    sources: dict[str, DiracMixture],
    sizes: tuple[int, ...],
    view: Globe,
    shown: Callable[[DiracMixture], DiracMixture] = lambda mixture: mixture,
) -> None:
    sheet, rows = Sheet(title, len(sources), len(sizes)), []
    for label, source in sources.items():
        for size in sizes:
            target = reapproximate(source, size)
            # Independent draws lie at their mean dissimilarity over their number, on average.
            spread = pair_sum(source.points, source.weights, target.length, False)
            drawn = scaled(spread / size, source.dimension, target.length)
            distance = hcvmd(source, target)
            rows.append([label, size, distance, drawn / distance, target.stop_reason])
            sheet.draw(f"{label}, n = {size}", view, samples=shown(source), target=shown(target))
    table(title, ["source", "n", "HCvMD", "times lower than n random draws", "stop"], rows)
    sheet.save(name)


def reconstructions(
    name: str,
    title: str,
    truth: HasPdf,
    source: DiracMixture,
    published: dict[int, tuple[float, float]],
    view: Globe,
    samples: int,
) -> None:
    """``published`` holds the paper's concentration and H for each size."""
    flat = source.dimension == 3
    how = {"cross_validate": flat}  # On S³ the source is a weighted grid.
    sheet, rows = Sheet(title, 1, 1 + len(published)), []
    caption = "true density" if flat else "true density of the rotation's axis"
    sheet.draw(caption, view, density=truth if flat else RotationAxes(truth))
    for size, (concentration, distance) in published.items():
        target = reapproximate(source, size)
        density = reconstruct(target, source, **how)
        square = hellinger(truth, density, squared=True, samples=samples)
        fine = reconstruct(reapproximate(source, size, length="fine"), source, **how)
        squares = square, hellinger(truth, fine, squared=True, samples=samples), distance
        rows.append([size, density.concentration, fine.concentration, concentration, *squares])
        heading = f"n = {size}: λ* = {density.concentration:.1f}, H = {square:.3f}"
        layers = (
            {"density": density, "target": target} if flat else {"density": RotationAxes(density)}
        )
        sheet.draw(heading, view, **layers)
    table(
        f"{title} (H is the squared Hellinger distance)",
        ["n", "λ*", "fine λ*", "paper's λ*", "H", "fine H", "paper's H"],
        rows,
    )
    sheet.save(name)


def all_reapproximations() -> None:
    lobes = {f"λ = {value}": VmfMixture(Z_AXIS, value) for value in (5, 10, 20)}
    binghams = {f"C = -diag{row}": bingham(*row) for row in ((10, 4, 0), (10, 10, 0), (20, 4, 0))}
    for name, title, densities, sizes, view in (
        ("vmf", "Von Mises-Fisher distributions", lobes, (5, 20, 30), Globe(Z_AXIS)),
        ("bingham", "Bingham distributions", binghams, (20, 40, 80), BOTH_POLES),
    ):
        sources = {label: DiracMixture(each.sample(SAMPLES)) for label, each in densities.items()}
        reapproximations(f"example_{name}", f"{title}, from 20,000 samples", sources, sizes, view)
    means = [[0, 2, 1], [0, 1, 0], [0, 2, -1]]
    grids = {
        f"λ = {row}": weighted_grid(vmf_mixture(means, row), 3, 5000)
        for row in ((8, 5, 3), (20, 15, 10), (25, 25, 25))
    }
    title = "Mixtures of three lobes, from a weighted grid of 5,000 points"
    reapproximations("example_grid", title, grids, (7, 50, 80), Globe(Y_AXIS, math.radians(110.0)))
    source = quaternion_samples()
    reapproximations(
        "example_quaternions",
        "Quaternions, from 20,000 samples on S³, drawn by where they turn the x axis",
        {"three axes": source},
        (3, 7, 15),
        globes_for(turned_x(source).points)[0],
        turned_x,
    )


def all_reconstructions(samples: int) -> None:
    girdle, noise, mixture = bingham(20, 4, 0), paper_noise(), bingham_mixture()
    above, drawn = Globe(Z_AXIS, math.radians(120.0)), DiracMixture(noise.sample(SAMPLES))
    for example in (
        (
            "reconstruction_bingham",
            "R&R of a Bingham distribution",
            girdle,
            DiracMixture(girdle.sample(SAMPLES)),
            {12: (27.0, 0.037), 50: (52.9, 0.019), 200: (100.8, 0.009)},
            BOTH_POLES,
        ),
        (
            "reconstruction_lobes",
            "R&R of seven lobes",
            noise,
            drawn,
            {10: (19.9, 0.021), 30: (37.5, 0.013), 80: (56.4, 0.011)},
            above,
        ),
        (
            "reconstruction_quaternions",
            "R&R of a Bingham mixture on S³",
            mixture,
            weighted_grid(mixture, 4, SAMPLES),
            {50: (13.1, 0.010), 100: (17.7, 0.007), 500: (34.6, 0.002)},
            Globe(X_AXIS),
        ),
        (
            "reconstruction_noise",
            "R&R of the system noise",
            noise,
            drawn,
            {1000: (112.3, 0.00399)},
            above,
        ),
    ):
        reconstructions(*example, samples)


def run(full: bool) -> None:
    all_reapproximations()
    all_reconstructions(500_000 if full else 50_000)
