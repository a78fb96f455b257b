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
from hrdf_ros.sphere.dirac import DiracMixture
from hrdf_ros.sphere.geometry import Array
from hrdf_ros.sphere.hdmr import reapproximate
from hrdf_ros.sphere.reconstruction import reconstruct
from hrdf_ros.tracking.tracker import Tracker

Job = Callable[[Any], None]  # fills a response
# Of a burst longer than this, DDS would discard requests before they could be refused.
_QOS = QoSProfile(depth=100)


class MixtureServices:
    """Checks a request's limits at once, and leaves the work to one other thread.

    The solver releases the interpreter's lock, so the filter goes on meanwhile.
    """

    def __init__(self, node: Node, tracker: Tracker) -> None:
        self.answered = 0
        self.refused = 0
        self._tracker = tracker
        self._limits = tracker.settings.services
        self._closing = False
        self._worker = ThreadPoolExecutor(1, "hrdf_services")
        self._jobs: list[Future[Any]] = []
        for service, name, plan in (
            (Reapproximate, "~/reapproximate", self._plan_reapproximation),
            (Reconstruct, "~/reconstruct", self._plan_reconstruction),
        ):
            node.create_service(service, name, partial(self._accept, plan), qos_profile=_QOS)

    def close(self) -> None:
        """Refuse what waits, and break off what is being worked on."""
        self._closing = True
        self._worker.shutdown()

    @property
    def queued(self) -> int:
        """How many requests wait or are being worked on."""
        self._jobs = [job for job in self._jobs if not job.done()]
        return len(self._jobs)

    def _accept(self, plan: Callable[[Any], Job], request: Any, response: Any) -> Any:
        try:
            job = plan(request)
            if self.queued >= self._limits.max_queued:
                raise InputError(
                    f"busy: the limit of {self._limits.max_queued} queued requests "
                    "(services.max_queued) is reached; try again later"
                )
        except InputError as error:
            return self._refusal(response, str(error))
        self._jobs.append(self._worker.submit(self._work, job, response))
        return self._jobs[-1]

    def _work(self, job: Job, response: Any) -> Any:
        try:
            self._check_open()
            job(response)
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

    def _plan_reapproximation(self, request: Any) -> Job:
        self._check_source(request.source)
        self._check_size(request.size)

        def job(response: Any) -> None:
            source = _read_mixture(request.source)
            target = reapproximate(
                source, request.size, symmetric=request.symmetric, check=self._check_open
            )
            response.target.dimension = target.dimension
            response.target.points = _flat(target.points)
            response.target.weights = _flat(target.weights)
            response.distance = float(target.distance)
            response.converged = bool(target.converged)
            response.iterations = int(target.iterations)
            response.stop_reason = str(target.stop_reason)

        return job

    def _plan_reconstruction(self, request: Any) -> Job:
        if len(request.source.points) or len(request.source.weights):
            self._check_source(request.source)
            self._check_size(request.size)
            return lambda response: self._fit(
                _read_mixture(request.source), request.size, request.symmetric, response
            )
        estimate, settings = self._tracker.estimate, self._tracker.settings
        if estimate is None:
            raise InputError("the source is empty, and the filter has no posterior yet")
        size = request.size or settings.posterior_size
        self._check_size(size)
        return partial(self._fit, estimate.belief.cloud(), size, settings.state != "direction")

    def _fit(self, source: DiracMixture, size: int, symmetric: bool, response: Any) -> None:
        target = reapproximate(source, size, symmetric=symmetric, check=self._check_open)
        density = reconstruct(target, source, symmetric=symmetric, check=self._check_open)
        response.mixture.dimension = density.dimension
        response.mixture.means = _flat(density.means)
        response.mixture.weights = _flat(density.weights)
        response.mixture.concentration = float(density.concentration)
        response.mixture.symmetric = density.symmetric

    def _check_source(self, source: Any) -> None:
        numbers, dimension = len(source.points), source.dimension
        if numbers == 0:
            raise InputError("source.points: there are none")
        if dimension < 3:
            raise InputError(f"source.dimension: {dimension} is below 3")
        self._check_limit("source.dimension", dimension, "max_dimension")
        if numbers % dimension:
            raise InputError(
                f"source.points: {numbers} numbers are not whole points of dimension {dimension}"
            )
        self._check_limit("source.points", numbers // dimension, "max_points")

    def _check_size(self, size: int) -> None:
        if size < 1:
            raise InputError("size: must be at least 1")
        self._check_limit("size", size, "max_size")

    def _check_limit(self, field: str, value: int, setting: str) -> None:
        limit = getattr(self._limits, setting)
        if value > limit:
            raise InputError(f"{field}: {value} is past the limit of {limit} (services.{setting})")


def _read_mixture(message: Any) -> DiracMixture:
    points = np.asarray(message.points).reshape(-1, message.dimension)
    try:
        return DiracMixture(points, np.asarray(message.weights) if len(message.weights) else None)
    except InputError as error:
        raise InputError(f"source.{error}") from None


def _flat(values: Array) -> array[float]:
    return array("d", values.tobytes())
