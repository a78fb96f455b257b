// Vectors of three numbers, and the unit quaternions that turn them.
#pragma once

#include <cmath>

namespace hrdf::monitoring {

struct Vector {
  double x, y, z;

  static Vector at(const double* values) { return {values[0], values[1], values[2]}; }
  Vector operator+(Vector other) const { return {x + other.x, y + other.y, z + other.z}; }
  Vector operator-(Vector other) const { return {x - other.x, y - other.y, z - other.z}; }
  Vector operator*(double factor) const { return {x * factor, y * factor, z * factor}; }
  double dot(Vector other) const { return x * other.x + y * other.y + z * other.z; }
  Vector cross(Vector o) const { return {y * o.z - z * o.y, z * o.x - x * o.z, x * o.y - y * o.x}; }
  double length() const { return std::sqrt(dot(*this)); }
};

// The product with a 3 x 3 matrix that is given by rows.
inline Vector times(const double* matrix, Vector vector) {
  return {Vector::at(matrix).dot(vector), Vector::at(matrix + 3).dot(vector), Vector::at(matrix + 6).dot(vector)};
}

struct Quaternion {
  Vector axis;
  double w;

  Quaternion operator*(Quaternion o) const {
    return {axis * o.w + o.axis * w + axis.cross(o.axis), w * o.w - axis.dot(o.axis)};
  }
  Vector rotate(Vector vector) const {
    const Vector twice = axis.cross(vector) * 2.0;
    return vector + twice * w + axis.cross(twice);
  }
  // The rotation about a vector by its length. tan(a / 4) is a series that is good to 1e-4 at one radian.
  static Quaternion turn(Vector angle) {
    const Vector tangent = angle * (0.25 + angle.dot(angle) * (1.0 / 192.0));
    const double square = tangent.dot(tangent), factor = 1.0 / (1.0 + square);
    return {tangent * (2.0 * factor), (1.0 - square) * factor};
  }
};

}  // namespace hrdf::monitoring
