// hrdf_ros.sphere._native: see _native.pyi for the arguments.
//
// Shapes are checked here, so that no call can touch foreign memory. Values are not.
#include "python.h"

#include <chrono>

#include "cells.h"
#include "kernels.h"
#include "solver.h"

namespace {

using namespace hrdf;
using Arguments = PyObject* const*;

// Below this many pairs, handing the GIL over could cost more than the work.
constexpr double brief = 2e5;
// Between two looks at signals and the caller's check. Each has to wait for the GIL.
constexpr std::chrono::milliseconds pulse_interval{30};

Cloud cloud_of(const Buffer& points, const Buffer& weights) {
  require(points.rows() > 0 && points.columns() >= 3, "points must be (count > 0, dimension >= 3)");
  require(weights.size() == points.rows(), "there must be one weight for each point");
  return {points.data(), weights.data(), points.rows(), points.columns()};
}

long count_of(const Buffer& rows, Cloud cloud) {
  require(rows.rows() > 0 && rows.columns() == cloud.dimension, "the dimensions must agree");
  return rows.rows();
}

// Run the signal handlers and the caller's check, and pass on what they raise.
void heed(PyObject* check) {
  if (PyErr_CheckSignals() < 0) throw PythonError{};
  if (check == Py_None) return;
  PyObject* result = PyObject_CallNoArgs(check);
  if (!result) throw PythonError{};
  Py_DECREF(result);
}

PyObject* py_solve(Arguments arguments) {
  const Buffer points(arguments[0]), weights(arguments[1]), target(arguments[2], Buffer::write);
  const Cloud source = cloud_of(points, weights);
  const long count = count_of(target, source), max_iterations = to_long(arguments[5]);
  const double length = to_double(arguments[3]), tolerance = to_double(arguments[6]);
  const bool symmetric = to_bool(arguments[4]);
  PyObject* const check = arguments[7];
  const Shortcuts shortcuts{to_bool(arguments[8]), to_double(arguments[9])};
  const double pass = double(count) * (source.count + count) * source.dimension / 3;
  Outcome outcome;
  {
    WithoutGil released(pass * (max_iterations + 1.0) > brief);
    auto last = std::chrono::steady_clock::now();
    const auto pulse = [&] {
      if (std::chrono::steady_clock::now() - last < pulse_interval) return;
      released.interlude([&] { heed(check); });
      last = std::chrono::steady_clock::now();
    };
    outcome = refine(source, target.data(), count, length, symmetric, max_iterations, tolerance, pulse, shortcuts);
  }
  return Py_BuildValue("li", outcome.iterations, int(outcome.stop));
}

PyObject* py_dissimilarities(Arguments arguments) {
  const Buffer points(arguments[0]), weights(arguments[1]), queries(arguments[2]);
  const Buffer values(arguments[6], Buffer::write);
  const Cloud cloud = cloud_of(points, weights);
  const long count = count_of(queries, cloud);
  const Unit unit(to_double(arguments[3]));
  const bool symmetric = to_bool(arguments[4]), rough = to_bool(arguments[5]);
  require(values.size() == count, "there must be one value for each query");
  {
    WithoutGil released(double(count) * points.size() > brief);
    const Field field{values.data(), nullptr, nullptr};
    if (rough) {
      RoughCloud copy(cloud.points, cloud.dimension, unit, symmetric);
      copy.assign(cloud, false);
      copy.field<0>(queries.data(), count, field);
    } else {
      field_of<false>(cloud, unit, symmetric, queries.data(), count, field);
    }
  }
  Py_RETURN_NONE;
}

PyObject* py_suits_rough(Arguments arguments) {
  const Buffer points(arguments[0]), weights(arguments[1]);
  return PyBool_FromLong(suits_rough(cloud_of(points, weights), to_double(arguments[2]), to_bool(arguments[3])));
}

PyObject* py_gap_moments(Arguments arguments) {
  const Buffer means(arguments[0]), weights(arguments[1]), queries(arguments[2]);
  const Buffer moments(arguments[5], Buffer::write);
  const Cloud cloud = cloud_of(means, weights);
  const long count = count_of(queries, cloud);
  const double concentration = to_double(arguments[3]), ignored = to_double(arguments[4]);
  require(moments.size() == 4 * count, "there must be four moments for each query");
  {
    WithoutGil released(double(count) * means.size() > brief);
    gap_moments(cloud, concentration, ignored, queries.data(), count, moments.data());
  }
  Py_RETURN_NONE;
}

PyObject* py_align(Arguments arguments) {
  const Buffer points(arguments[0], Buffer::write), weights(arguments[1]);
  const Cloud cloud = cloud_of(points, weights);
  {
    WithoutGil released(10.0 * points.size() > brief);
    align(points.data(), cloud);
  }
  Py_RETURN_NONE;
}

PyObject* py_equal_cells(Arguments arguments) {
  const Buffer points(arguments[0]), weights(arguments[1]), target(arguments[2], Buffer::write);
  const Cloud cloud = cloud_of(points, weights);
  const long count = count_of(target, cloud);
  Pieces pieces = pieces_of(cloud);
  require(!pieces.empty(), "some weight must be positive");
  {
    WithoutGil released(100.0 * points.size() > brief);
    equal_cells(cloud, std::move(pieces), count, target.data());
  }
  Py_RETURN_NONE;
}

PyObject* py_small_cells(Arguments arguments) {
  const Buffer points(arguments[0]), weights(arguments[1]);
  const Fineness fineness{to_long(arguments[2]), to_long(arguments[3]), to_double(arguments[4])};
  const Buffer centres(arguments[5], Buffer::write), masses(arguments[6], Buffer::write);
  const Cloud cloud = cloud_of(points, weights);
  long count = count_of(centres, cloud);
  require(masses.size() == count, "there must be one mass for each centre");
  {
    WithoutGil released(100.0 * points.size() > brief);
    count = small_cells(cloud, count, fineness, centres.data(), masses.data());
  }
  return PyLong_FromLong(count);
}

template <double (*Function)(double)>
PyObject* py_each(Arguments arguments) {
  const Buffer values(arguments[0], Buffer::write);
  for (long i = 0; i < values.size(); ++i) values.data()[i] = Function(values.data()[i]);
  Py_RETURN_NONE;
}

PyObject* py_atan2(Arguments arguments) {
  const Buffer y(arguments[0], Buffer::write), x(arguments[1]);
  require(y.size() == x.size(), "the sizes must agree");
  for (long i = 0; i < y.size(); ++i) y.data()[i] = std::atan2(y.data()[i], x.data()[i]);
  Py_RETURN_NONE;
}

PyObject* py_limit_lanes(Arguments arguments) {
  const long limit = to_long(arguments[0]);
  lane_count = std::min(widest(), limit >= 8 ? 8 : limit >= 4 ? 4 : 2);
  return PyLong_FromLong(lane_count);
}

PyMethodDef methods[] = {
    method<py_solve, 10>("solve"),
    method<py_dissimilarities, 7>("dissimilarities"),
    method<py_suits_rough, 4>("suits_rough"),
    method<py_gap_moments, 6>("gap_moments"),
    method<py_align, 2>("align"),
    method<py_equal_cells, 3>("equal_cells"),
    method<py_small_cells, 7>("small_cells"),
    method<py_each<::cos>, 1>("cos"),
    method<py_each<::sin>, 1>("sin"),
    method<py_each<::log>, 1>("log"),
    method<py_atan2, 2>("atan2"),
    method<py_limit_lanes, 1>("limit_lanes"),
    {},
};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    "_native",
    "The inner loops of HDMR and R&R.",
    -1,
    methods,
    nullptr,
    nullptr,
    nullptr,
    nullptr,
};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModule_Create(&definition); }
