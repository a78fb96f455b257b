// hrdf_ros.inertial._native: see _native.pyi for the arguments.
#include "../../sphere/native/python.h"

#include <initializer_list>

#include "report.h"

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
  gyro.show((is_heard ? 0.0 : seconds) + calibration.shift, calibration.delay, turn);
  return tuple_of({to_bytes(gyro), floats(turn), PyFloat_FromDouble(variance)});
}

PyObject* report(Arguments arguments) {
  const Reckoning gyro = state_of<Reckoning>(arguments[0]);
  require(PyBytes_Check(arguments[1]), "expected bytes");
  const long size = PyBytes_GET_SIZE(arguments[1]), d = to_long(arguments[2]);
  const double widest = to_bool(arguments[3]) ? 0.5 * M_PI : M_PI;
  const Vector offsets(arguments[4]), up(arguments[7]);
  const double tilt = to_double(arguments[5]), heading = to_double(arguments[6]);
  const auto is_within = [&](double offset) { return 0.0 <= offset && offset <= size - 8 * d * (d + 1); };
  require((d == 3 || d == 4) && std::all_of(offsets.values, offsets.values + 3, is_within), "expected a belief");
  PyObject* bytes = PyBytes_FromStringAndSize(PyBytes_AS_STRING(arguments[1]), size);
  if (!bytes) return nullptr;
  const auto at = [&](int j) { return reinterpret_cast<double*>(PyBytes_AS_STRING(bytes)) + long(offsets[j]) / 8; };
  const Report header{d, at(0), at(1), at(2)};
  header.turn(gyro.rate);
  if (tilt || heading) header.widen(tilt, heading, up, widest);
  return bytes;
}

PyObject* add(Arguments arguments) {
  Average average = state_of<Average>(arguments[0]);
  average.add(state_of<Reckoning>(arguments[1]), Vector(arguments[2]), to_double(arguments[3]), to_double(arguments[4]),
              to_double(arguments[5]), to_bool(arguments[6]));
  return to_bytes(average);
}

PyObject* view(Arguments arguments) {
  View seen;
  if (!state_of<Average>(arguments[0]).view(state_of<Reckoning>(arguments[1]), Vector(arguments[2]), seen))
    Py_RETURN_NONE;
  return tuple_of({floats(seen.vector), floats(seen.per_bias), floats(seen.drift), PyFloat_FromDouble(seen.shaking)});
}

PyMethodDef methods[] = {
    method<advance, 4>("advance"), method<report, 8>("report"), method<add, 7>("add"), method<view, 3>("view"), {},
};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    "_native",
    "A gyro's arithmetic for one message.",
    -1,
    methods,
    nullptr,
    nullptr,
    nullptr,
    nullptr,
};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModule_Create(&definition); }
