// hrdf_ros.monitoring._native: see _native.pyi for the arguments.
#include "../../sphere/native/python.h"
#include "carried.h"
#include "screen.h"

namespace {

using namespace hrdf;
using namespace hrdf::monitoring;
using Arguments = PyObject* const*;

template <class Record>
Record* records(const Buffer& table) {
  require(table.columns() * sizeof(double) == sizeof(Record), "expected a table of another width");
  return reinterpret_cast<Record*>(table.data());
}

PyObject* screen(Arguments arguments) {
  const Buffer table(arguments[0]), states(arguments[1], Buffer::write);
  const Row* rows = records<Row>(table);
  Screen* screens = records<Screen>(states);
  const long stride = to_long(arguments[2]);
  const double deadline = to_double(arguments[3]);
  require(stride > 0, "expected a positive stride");
  for (long first = 0; first + stride <= table.rows(); first += stride) {
    const long last = first + stride - 1;
    for (long i = first; i <= last; ++i) {
      require(rows[i].order >= 0.0 && rows[i].order < states.rows(), "expected the order of a sensor");
      screens[static_cast<long>(rows[i].order)].add(rows[i], screens[0]);
    }
    bool is_due = rows[last].time >= deadline;
    for (long sensor = 0; sensor < states.rows(); ++sensor) is_due |= screens[sensor].is_alarmed(screens[0]);
    if (is_due) return PyLong_FromLong(last + 1);
  }
  return PyLong_FromLong(0);
}

PyObject* carried(Arguments arguments) {
  const Buffer rates(arguments[0]), vectors(arguments[1]), table(arguments[2]), out(arguments[5], Buffer::write);
  const Errors* errors = records<Errors>(table);
  const double step = to_double(arguments[3]);
  const long finest = to_long(arguments[4]), count = vectors.rows(), width = vectors.columns();
  require(rates.rows() == count + 1 && rates.columns() == 3 && width % 3 == 0, "expected a rate about each vector");
  require(finest > 0 && out.rows() == table.rows() && out.columns() == width * count_changes(count, finest),
          "expected room for the changes");
  std::vector<Sample> samples(count);
  for (long row = 0; row < table.rows(); ++row) {
    for (long first = 0; first < width; first += 3) {
      carry(rates.data(), vectors.data() + first, count, width, errors[row], step, samples.data());
      write_changes(samples.data(), count, finest, width, out.data() + row * out.columns() + first);
    }
  }
  Py_RETURN_NONE;
}

PyMethodDef methods[] = {method<screen, 4>("screen"), method<carried, 6>("carried"), {}};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    "_native",
    "The fault monitor's arithmetic.",
    -1,
    methods,
    nullptr,
    nullptr,
    nullptr,
    nullptr,
};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModule_Create(&definition); }
