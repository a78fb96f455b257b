"""The names of the ROS messages that sensors read without `fields`."""

SPHERICAL = "hrdf_interfaces/msg/SphericalMeasurement"
VECTOR = "geometry_msgs/msg/Vector3Stamped"
POINT = "geometry_msgs/msg/PointStamped"
MAGNETIC_FIELD = "sensor_msgs/msg/MagneticField"
QUATERNION = "geometry_msgs/msg/QuaternionStamped"
POSE = "geometry_msgs/msg/PoseStamped"
POSES = "geometry_msgs/msg/PoseArray"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TRANSFORM = "geometry_msgs/msg/TransformStamped"
ODOMETRY = "nav_msgs/msg/Odometry"
SCAN = "hrdf_interfaces/msg/SphericalMeasurementArray"
IMU = "sensor_msgs/msg/Imu"
OTHER_POSES = (POSE_WITH_COVARIANCE, ODOMETRY, TRANSFORM, POSES)
NUMBERS = ("std_msgs/msg/Float64", "std_msgs/msg/Float32")
NUMBER_LISTS = ("std_msgs/msg/Float64MultiArray", "std_msgs/msg/Float32MultiArray")
