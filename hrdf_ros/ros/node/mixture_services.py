"""The services ``~/reapproximate`` and ``~/reconstruct``, worked on beside the filter."""

from __future__ import annotations

from array import array
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from hrdf_interfaces.srv import Reapproximate, Reconstruct
from rclpy.node import Node
from rclpy.qos import QoSProfile

from hrdf_ros.errors import InputError
from hrdf_ros.ros.node.pipeline import Pipeline
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.hdmr import Reapproximation, reapproximate
from hrdf_ros.sphere.reconstruction import reconstruct

# Of a burst longer than this, DDS would discard requests before they could be refused.
_QOS = QoSProfile(depth=100)


class MixtureServices:
    """Checks a request's limits at once, and leaves the work to one other thread.

    The solver releases the interpreter's lock, so the filter goes on meanwhile.
    """

    def __init__(self, node: Node, pipeline: Pipeline) -> None:
        self.answered = 0
        self.refused = 0
        self._pipeline = pipeline
        self._closing = False
        self._worker = ThreadPoolExecutor(1, "hrdf_services")
        self._jobs: list[Future[Any]] = []
        for service, name, fill in (
            (Reapproximate, "~/reapproximate", _fill_target),
            (Reconstruct, "~/reconstruct", self._fill_density),
        ):
            node.create_service(service, name, partial(self._accept, fill), qos_profile=_QOS)

    def close(self) -> None:
        """Refuse what waits, and break off what is being worked on."""
        self._closing = True
        self._worker.shutdown()

    @property
    def queued(self) -> int:
        """The number of requests that wait or are being worked on."""
        self._jobs = [job for job in self._jobs if not job.done()]
        return len(self._jobs)

    def _accept(self, fill: Callable[..., None], request: Any, response: Any) -> Any:
        try:
            problem = self._problem(request)
            limit = self._pipeline.tracker.settings.services.max_queued
            if self.queued >= limit:
                cause = f"the limit of {limit} queued requests (services.max_queued) is reached"
                raise InputError(cause, place="busy", hint="try again later")
        except InputError as error:
            return self._refusal(response, str(error))
        self._jobs.append(self._worker.submit(self._work, fill, response, *problem))
        return self._jobs[-1]

    def _problem(self, request: Any) -> tuple[Callable[[], DiracMixture], int, bool]:
        """Check a request, and return what reads its source, its size and its symmetry."""
        source, tracker = request.source, self._pipeline.tracker
        if not (len(source.points) or len(source.weights)):
            if tracker.estimate is None:
                raise InputError("the source is empty, and the filter has no posterior yet")
            size = request.size or tracker.settings.posterior_size
            self._check_range("size", size, 1, "max_size")
            return tracker.estimate.belief.cloud, size, tracker.settings.state != "direction"
        self._check_range("source.dimension", source.dimension, 3, "max_dimension")
        count, rest = divmod(len(source.points), source.dimension)
        if rest:
            cause = f"{len(source.points)} numbers are not whole points of {source.dimension}"
            raise InputError(cause, place="source.points")
        self._check_range("source.points", count, 1, "max_points")
        self._check_range("size", request.size, 1, "max_size")
        return partial(_read_mixture, source), request.size, request.symmetric

    def _check_range(self, field: str, value: int, least: int, setting: str) -> None:
        limit = getattr(self._pipeline.tracker.settings.services, setting)
        if value < least:
            raise InputError(f"{value} is below {least}", place=field)
        if value > limit:
            cause = f"{value} is past the limit of {limit} (services.{setting})"
            raise InputError(cause, place=field)

    def _work(
        self,
        fill: Callable[..., None],
        response: Any,
        read: Callable[[], DiracMixture],
        size: int,
        symmetric: bool,
    ) -> Any:
        try:
            self._check_open()
            source = read()
            target = reapproximate(source, size, symmetric=symmetric, check=self._check_open)
            fill(response, target, source, symmetric)
        except InputError as error:
            return self._refusal(response, str(error))
        except Exception as error:  # The caller waits for an answer, whatever went wrong.
            return self._refusal(response, f"{type(error).__name__}: {error}")
        self.answered += 1
        response.success = True
        return response

    def _check_open(self) -> None:
        if self._closing:
            raise InputError("the node is shutting down")

    def _refusal(self, response: Any, cause: str) -> Any:
        self.refused += 1
        return type(response)(success=False, message=cause)

    def _fill_density(
        self, response: Any, target: DiracMixture, source: DiracMixture, symmetric: bool
    ) -> None:
        density = reconstruct(target, source, symmetric=symmetric, check=self._check_open)
        mixture = response.mixture
        mixture.dimension, mixture.symmetric = density.dimension, density.symmetric
        mixture.means, mixture.weights = _flat(density.means), _flat(density.weights)
        mixture.concentration = float(density.concentration)


def _fill_target(response: Any, target: Reapproximation, *_: object) -> None:
    response.target.dimension = target.dimension
    response.target.points, response.target.weights = _flat(target.points), _flat(target.weights)
    response.distance, response.converged = float(target.distance), target.converged
    response.iterations, response.stop_reason = int(target.iterations), target.stop_reason


def _read_mixture(message: Any) -> DiracMixture:
    points = np.asarray(message.points).reshape(-1, message.dimension)
    try:
        return DiracMixture(points, np.asarray(message.weights) if len(message.weights) else None)
    except InputError as error:
        raise InputError(f"source.{error}") from None


def _flat(values: Array) -> array[float]:
    return array("d", values.tobytes())
