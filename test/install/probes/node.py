"""Start the command given as arguments; the node must answer a measurement and a service call."""

import sys

from hrdf_interfaces.msg import DiracMixture, Estimate, SphericalMeasurement
from hrdf_interfaces.srv import Reapproximate

from hrdf_ros.ros.loopback import Loopback

with Loopback() as network:
    process = network.start(sys.argv[1:])
    estimates = network.listen(Estimate, "/hrdf/estimate")
    publisher = network.publisher(SphericalMeasurement, "/measurement")
    measurement = SphericalMeasurement(azimuth=0.5, elevation=0.25)

    def answered():
        measurement.header.stamp.sec += 1
        publisher.publish(measurement)
        network.spin(0.2)
        return estimates

    network.wait_for(answered, "an estimate")
    assert abs(estimates[0].azimuth - 0.5) < 0.05, estimates[0]
    assert abs(estimates[0].elevation - 0.25) < 0.05, estimates[0]

    source = DiracMixture(dimension=3, points=[0.6, 0.0, 0.8, -0.6, 0.0, 0.8])
    response = network.call(Reapproximate, "/hrdf/reapproximate", source=source, size=1)
    assert response.success, response.message
    assert response.target.points[2] > 0.79, response.target
    assert process.stop() == 0, process.output
