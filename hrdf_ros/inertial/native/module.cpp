// hrdf_ros.inertial._native: see _native.pyi for the arguments.
#include "../../sphere/native/python.h"

#include <string>

#include "report.h"

namespace {

using namespace hrdf;
using Arguments = PyObject* const*;

template <class Item>
std::vector<Item> items_of(PyObject* bytes) {
  require(PyBytes_Check(bytes) && PyBytes_GET_SIZE(bytes) % sizeof(Item) == 0, "expected bytes of another length");
  std::vector<Item> items(PyBytes_GET_SIZE(bytes) / sizeof(Item));
  if (items.size()) std::memcpy(static_cast<void*>(items.data()), PyBytes_AS_STRING(bytes), PyBytes_GET_SIZE(bytes));
  return items;
}

// Empty bytes are all zeros.
template <class State>
State state_of(PyObject* bytes) {
  require(PyBytes_Check(bytes), "expected bytes");
  if (!PyBytes_GET_SIZE(bytes)) return {};
  require(PyBytes_GET_SIZE(bytes) == sizeof(State), "expected a state of another kind");
  State state;
  std::memcpy(static_cast<void*>(&state), PyBytes_AS_STRING(bytes), sizeof(State));
  return state;
}

template <class State>
PyObject* to_bytes(const State& state) {
  return PyBytes_FromStringAndSize(reinterpret_cast<const char*>(&state), sizeof(State));
}

// A belief's header, which must have room for what `report` writes.
std::vector<double> header_of(PyObject* bytes, const Parameters& model) {
  const auto header = items_of<double>(bytes);
  const auto fits = [&](double at, double count) { return 0.0 <= at && at + count <= header.size(); };
  const double d = model.dimension;
  require((d == 3 || d == 4) && fits(model.radius_at, 1) && fits(model.rate_at, 3) && fits(model.point_at, d + d * d),
          "expected a belief's header");
  return header;
}

PyObject* restart(Arguments arguments) {
  auto filter = state_of<Filter>(arguments[0]);
  const auto model = state_of<Parameters>(arguments[1]);
  filter.restart(model);
  for (const Quaternion& start : items_of<Quaternion>(arguments[2]))
    filter.place(start, to_double(arguments[3]), model);
  return to_bytes(filter);
}

PyObject* run(Arguments arguments) {
  auto filter = state_of<Filter>(arguments[0]);
  const auto model = state_of<Parameters>(arguments[1]);
  const auto blank = header_of(arguments[2], model);
  const auto rows = items_of<Readings>(arguments[3]);
  std::vector<double> headers;
  headers.reserve(rows.size() * blank.size());
  std::string events;
  for (const Readings& row : rows) {
    events += filter.add(row, model);
    report(filter, nullptr, model, &*headers.insert(headers.end(), blank.begin(), blank.end()));
    if (events.back() > disturbed) break;
  }
  return Py_BuildValue("Ny#y#", to_bytes(filter), headers.size() ? reinterpret_cast<const char*>(headers.data()) : "",
                       Py_ssize_t(8 * headers.size()), events.data(), Py_ssize_t(events.size()));
}

PyObject* aid(Arguments arguments) {
  auto filter = state_of<Filter>(arguments[0]);
  filter.close(items_of<Aiding>(arguments[2]), state_of<Parameters>(arguments[1]));
  return to_bytes(filter);
}

PyObject* summarize(Arguments arguments) {
  const auto model = state_of<Parameters>(arguments[1]);
  auto header = header_of(arguments[2], model);
  const auto spans = items_of<Span>(arguments[3]);
  report(state_of<Filter>(arguments[0]), spans.empty() ? nullptr : spans.data(), model, header.data());
  return PyBytes_FromStringAndSize(reinterpret_cast<const char*>(header.data()), 8 * header.size());
}

PyObject* retrace(Arguments arguments) {
  const auto earlier = state_of<Filter>(arguments[0]), later = state_of<Filter>(arguments[1]);
  const auto given = items_of<Smoothed>(arguments[3]);
  Smoothed smoothed = given.empty() ? Smoothed{later.leader, 0.0} : given[0];
  const Span span = smoothed.retrace(earlier, later, state_of<Parameters>(arguments[2]));
  return Py_BuildValue("NN", to_bytes(smoothed), to_bytes(span));
}

// A gyro on its own, whose turns move a belief of any shape.
struct Integrator {
  Gyro gyro;
  Quaternion carried;  // The turn since the last reading that has been given out.
};

PyObject* integrate(Arguments arguments) {
  auto state = state_of<Integrator>(arguments[0]);
  const auto model = state_of<Parameters>(arguments[1]);
  const auto row = state_of<Readings>(arguments[2]);
  Gyro& gyro = state.gyro;
  const double blind = gyro.wait(row.dt);
  const auto step = std::isnan(row.rate.x) ? Gyro::Step{} : gyro.hear(model.mounting.inverse() * row.rate, model.range);
  const Vector rate = model.mounting * (gyro.rate - model.given_bias) * gyro.is_heard;
  const Vector whole = step.turn - model.given_bias * step.seconds + step.missed * (model.range > 0.0);
  const Quaternion carried = Quaternion::exp(rate * gyro.carried(model.delay, model.lead));
  Quaternion turn = state.carried.inverse() * Quaternion::exp(model.mounting * whole) * carried;
  if (turn.w < 0.0) turn = {turn.v * -1.0, -turn.w};
  state.carried = carried;
  const Vector hidden = step.variance + step.missed_variance * 0.5;
  const double variance =
      blind + std::max({hidden.x, hidden.y, hidden.z}) + square(model.rate_noise) * gyro.speed * row.dt;
  double passing = 0.0;
  for (int j = 0; j < 3; ++j) passing = std::max(passing, gyro.passing_variance(j, model.delay));
  return Py_BuildValue("N(dddd)d(ddd)di", to_bytes(state), turn.v.x, turn.v.y, turn.v.z, turn.w, variance, rate.x,
                       rate.y, rate.z, passing, int(step.event));
}

PyMethodDef methods[] = {
    method<restart, 4>("restart"),
    method<run, 4>("run"),
    method<aid, 3>("aid"),
    method<summarize, 4>("summarize"),
    method<retrace, 4>("retrace"),
    method<integrate, 3>("integrate"),
    {},
};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    "_native",
    "The inertial model's arithmetic.",
    -1,
    methods,
    nullptr,
    nullptr,
    nullptr,
    nullptr,
};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModule_Create(&definition); }
