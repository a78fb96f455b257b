// Vectors, matrices and quaternions of three dimensions, as values.
#pragma once

#include <algorithm>
#include <cmath>

namespace hrdf {

constexpr double square(double x) { return x * x; }

struct Vector {
  double x = 0.0, y = 0.0, z = 0.0;

  double& operator[](int j) { return j == 0 ? x : j == 1 ? y : z; }
  double operator[](int j) const { return j == 0 ? x : j == 1 ? y : z; }
  Vector operator+(Vector b) const { return {x + b.x, y + b.y, z + b.z}; }
  Vector operator-(Vector b) const { return {x - b.x, y - b.y, z - b.z}; }
  Vector operator*(double k) const { return {k * x, k * y, k * z}; }
  void operator+=(Vector b) { *this = *this + b; }
  double dot(Vector b) const { return x * b.x + y * b.y + z * b.z; }
  Vector cross(Vector b) const { return {y * b.z - z * b.y, z * b.x - x * b.z, x * b.y - y * b.x}; }
  double squared() const { return dot(*this); }
  double norm() const { return std::sqrt(squared()); }
};

constexpr Vector unit_vectors[3] = {{1.0, 0.0, 0.0}, {0.0, 1.0, 0.0}, {0.0, 0.0, 1.0}};

constexpr Vector vertical = unit_vectors[2];

struct Matrix {
  Vector columns[3];

  Vector operator*(Vector v) const { return columns[0] * v.x + columns[1] * v.y + columns[2] * v.z; }
  // Add a b^T.
  void add(Vector a, Vector b) {
    for (int j = 0; j < 3; ++j) columns[j] += a * b[j];
  }
};

struct Quaternion {
  Vector v;
  double w = 1.0;

  static Quaternion exp(Vector turn) {
    const double s = 0.25 * turn.squared(), half = std::sqrt(s);
    // Below this, the series is exact to 1e-15, and several times faster.
    if (s < 1e-3)
      return {turn * (0.5 - s * (1.0 / 12.0 - s * (1.0 / 240.0 - s / 10080.0))),
              1.0 - s * (0.5 - s * (1.0 / 24.0 - s / 720.0))};
    return {turn * (0.5 * std::sin(half) / half), std::cos(half)};
  }
  // The shortest rotation that takes a vector to the z axis.
  static Quaternion levelling(Vector up) {
    const Quaternion q{{up.y, -up.x, 0.0}, up.norm() + up.z};
    const double length = std::sqrt(q.v.squared() + q.w * q.w);
    return length > 0.0 ? Quaternion{q.v * (1.0 / length), q.w / length} : Quaternion{unit_vectors[0], 0.0};
  }

  Quaternion operator*(Quaternion b) const { return {b.v * w + v * b.w + v.cross(b.v), w * b.w - v.dot(b.v)}; }
  Vector operator*(Vector b) const {
    const Vector twice = v.cross(b) * 2.0;
    return b + twice * w + v.cross(twice);
  }
  Quaternion inverse() const { return {v * -1.0, w}; }
  // One Newton step towards unit length, which undoes the rounding errors.
  Quaternion normalized() const {
    const double scale = 1.5 - 0.5 * (v.squared() + w * w);
    return {v * scale, w * scale};
  }
  Matrix matrix() const { return {{*this * unit_vectors[0], *this * unit_vectors[1], *this * unit_vectors[2]}}; }
};

}  // namespace hrdf
