// hrdf_ros.inertial._native: see _native.pyi for the arguments.
#include "../../sphere/native/python.h"

#include <initializer_list>

#include "reckoning.h"

namespace {

using namespace hrdf;
using Arguments = PyObject* const*;

struct Vector {
  double values[3];

  explicit Vector(PyObject* tuple) {
    require(PyTuple_Check(tuple) && PyTuple_GET_SIZE(tuple) == 3, "expected a tuple of three");
    for (int j = 0; j < 3; ++j) values[j] = to_double(PyTuple_GET_ITEM(tuple, j));
  }
  operator const double*() const { return values; }
};

// Empty bytes are the state at the start.
template <class State>
State state_of(PyObject* bytes) {
  State state{};
  require(PyBytes_Check(bytes), "expected bytes");
  const size_t size = PyBytes_GET_SIZE(bytes);
  require(size == 0 || size == sizeof(State), "expected a state of another kind");
  std::memcpy(static_cast<void*>(&state), PyBytes_AS_STRING(bytes), size);
  return state;
}

template <class State>
PyObject* to_bytes(const State& state) {
  return PyBytes_FromStringAndSize(reinterpret_cast<const char*>(&state), sizeof(State));
}

// It takes the items over. Null if it or one of them could not be made.
PyObject* tuple_of(PyObject* const* items, long count) {
  PyObject* tuple = std::count(items, items + count, nullptr) ? nullptr : PyTuple_New(count);
  for (long i = 0; i < count; ++i) {
    if (tuple) PyTuple_SET_ITEM(tuple, i, items[i]);
    if (!tuple) Py_XDECREF(items[i]);
  }
  return tuple;
}

PyObject* tuple_of(std::initializer_list<PyObject*> items) { return tuple_of(items.begin(), items.size()); }

template <long Count>
PyObject* floats(const double (&values)[Count]) {
  PyObject* items[Count];
  std::transform(values, values + Count, items, PyFloat_FromDouble);
  return tuple_of(items, Count);
}

PyObject* advance(Arguments arguments) {
  Reckoning gyro = state_of<Reckoning>(arguments[0]);
  const auto calibration = state_of<Calibration>(arguments[1]);
  const bool is_heard = arguments[2] != Py_None;
  const double seconds = to_double(arguments[3]);
  const double variance = is_heard ? gyro.hear(Vector(arguments[2]), seconds, calibration) : 0.0;
  double turn[4];
  gyro.show(is_heard ? 0.0 : seconds, calibration.delay, turn);
  return tuple_of({to_bytes(gyro), floats(turn), PyFloat_FromDouble(variance)});
}

PyObject* turning(Arguments arguments) {
  const Reckoning gyro = state_of<Reckoning>(arguments[0]);
  require(PyBytes_Check(arguments[1]), "expected bytes");
  const char* belief = PyBytes_AS_STRING(arguments[1]);
  const long size = PyBytes_GET_SIZE(arguments[1]), dimension = to_long(arguments[2]);
  const long point_at = to_long(arguments[3]), rate_at = to_long(arguments[4]);
  double point[4], rate[3];
  require(std::min(point_at, rate_at) >= 0 && std::max(point_at, rate_at) <= size - long(sizeof point), "expected a belief");
  std::memcpy(point, belief + point_at, sizeof point);
  if (dimension == 4) {
    rotate(point, gyro.rate, rate);
  } else {  // A direction turns against the body, and a turn about itself does not move it.
    for (int j = 0; j < 3; ++j) rate[j] = dot(point, gyro.rate, 3) * point[j] - gyro.rate[j];
  }
  PyObject* result = PyBytes_FromStringAndSize(belief, size);
  if (result) std::memcpy(PyBytes_AS_STRING(result) + rate_at, rate, sizeof rate);
  return result;
}

PyObject* add(Arguments arguments) {
  Average average = state_of<Average>(arguments[0]);
  average.add(state_of<Reckoning>(arguments[1]), Vector(arguments[2]), to_double(arguments[3]), to_double(arguments[4]),
              to_double(arguments[5]), to_bool(arguments[6]));
  return to_bytes(average);
}

PyObject* view(Arguments arguments) {
  View seen;
  if (!state_of<Average>(arguments[0]).view(state_of<Reckoning>(arguments[1]), Vector(arguments[2]), seen)) Py_RETURN_NONE;
  return tuple_of({floats(seen.vector), floats(seen.per_bias), floats(seen.from_still), floats(seen.drift),
                   PyFloat_FromDouble(seen.shaking)});
}

PyMethodDef methods[] = {
    method<advance, 4>("advance"),
    method<turning, 5>("turning"),
    method<add, 7>("add"),
    method<view, 3>("view"),
    {},
};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_native", "A gyro's arithmetic for one message.", -1, methods,
    nullptr, nullptr, nullptr, nullptr,
};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModule_Create(&definition); }
