// The filter's tuples and bytes, borrowed from Python. Sizes are checked here, so that no call can
// touch foreign memory. Values are not.
#pragma once

#include "../../sphere/native/python.h"

#include "update.h"

namespace hrdf {

inline long length(PyObject* tuple) {
  require(PyTuple_Check(tuple), "expected a tuple");
  return PyTuple_GET_SIZE(tuple);
}

inline PyObject* item(PyObject* tuple, long index) {
  require(index < length(tuple), "expected a longer tuple");
  return PyTuple_GET_ITEM(tuple, index);
}

inline void read_floats(PyObject* tuple, double* values, long count) {
  require(length(tuple) == count, "expected a tuple of another length");
  for (long i = 0; i < count; ++i) {
    PyObject* value = PyTuple_GET_ITEM(tuple, i);
    values[i] = PyFloat_CheckExact(value) ? PyFloat_AS_DOUBLE(value) : to_double(value);
  }
}

// Doubles in a bytes object, which is far quicker to borrow than an array.
struct Packed {
  const double* data;
  long size;

  explicit Packed(PyObject* object) {
    require(PyBytes_Check(object), "expected bytes");
    data = reinterpret_cast<const double*>(PyBytes_AS_STRING(object));
    size = PyBytes_GET_SIZE(object) / sizeof(double);
  }

  // Rows of so many columns, and then a weight for each.
  Cloud cloud(long columns) const {
    const long count = size / (columns + 1);
    require(count > 0 && size == count * (columns + 1), "expected points and their weights");
    return {data, data + count * columns, count, columns};
  }
};

inline double* shaped(const Buffer& buffer, long rows, long columns) {
  require(buffer.rows() == rows && buffer.columns() == columns, "the arrays' shapes must agree");
  return buffer.data();
}

struct FrameArgument : Buffer {
  explicit FrameArgument(PyObject* object, Access access = read) : Buffer(object, access) {
    require(rows() >= 3 && rows() == columns(), "a frame must be square, with 3 rows or more");
  }
  long rank() const { return rows() - 1; }
};

// A Cloud or a Rule.
struct CloudArgument {
  Buffer points, weights;

  CloudArgument(PyObject* tuple, long columns) : points(item(tuple, 0)), weights(item(tuple, 1)) {
    require(weights.rows() > 0, "there must be a point");
    shaped(points, count(), columns);
  }
  long count() const { return weights.size(); }
  operator Cloud() const { return {points.data(), weights.data(), count(), points.columns()}; }
};

inline StateLayout space_of(PyObject* tuple) {
  const Packed numbers(item(tuple, 0)), table(item(tuple, 1)), drifts(item(tuple, 2));
  require(numbers.size == 10, "expected a space's numbers");
  const double* x = numbers.data;
  StateLayout space{long(x[0]), long(x[1]), x[2] != 0.0, long(x[3]), long(x[4]),
                    long(x[5]), long(x[6]), x[7],        x[8],       x[9]};
  require(space.rank >= 2 && 0 <= space.orders && space.orders <= std::min(space.vectors, 2L) && space.channels >= 0 &&
              (space.models > 0 ? space.rank <= 3 : !(space.models || space.vectors || space.channels)) &&
              table.size == space.blocks() * width<ImmModels> &&
              drifts.size == (space.vectors - space.orders) * width<Drift>,
          "a space's sizes must agree");
  space.table = reinterpret_cast<const ImmModels*>(table.data);
  space.drifts = reinterpret_cast<const Drift*>(drifts.data);
  space.start = Packed(item(tuple, 3)).cloud(space.rank);
  space.nodes = Packed(item(tuple, 4)).cloud(space.rank);
  space.lattice = Packed(item(tuple, 5)).cloud(space.rank + 1);
  require(space.start.count == space.size, "a space's sizes must agree");
  return space;
}

inline Belief belief_of(const StateLayout& space, PyObject* bytes, Arena& arena) {
  Belief belief(space, arena);
  const Packed packed(bytes);
  require(belief.read(packed.data, packed.size), "the belief is not of this space");
  return belief;
}

inline void set_measured(LikelihoodComponent& term, const double* values) {
  for (int i = 0; i < 3; ++i) {
    term.measured[i] = std::abs(values[i]) > pi && term.shape < LikelihoodComponent::cone
                           ? std::remainder(values[i], 2.0 * pi)
                           : values[i];
  }
}

inline void add_function_values(void* function, const double* points, long count, long dimension, double* values) {
  using Owned = std::unique_ptr<PyObject, void (*)(PyObject*)>;
  const long size = count * dimension * sizeof(double);
  PyObject* states = PyByteArray_FromStringAndSize(reinterpret_cast<const char*>(points), size);
  const Owned result(
      states ? PyObject_CallFunction(static_cast<PyObject*>(function), "Nl", states, dimension) : nullptr, Py_DecRef);
  if (!result) throw PythonError{};
  const Buffer answer(result.get());
  const double* added = shaped(answer, count, 1);
  for (long i = 0; i < count; ++i) values[i] += added[i];
}

inline LikelihoodComponent term_of(PyObject* tuple) {
  LikelihoodComponent term;
  term.view = to_long(item(tuple, 0));
  read_floats(item(tuple, 1), term.reference, 4);
  read_floats(item(tuple, 2), term.matrix, 9);
  term.shape = to_long(item(tuple, 3));
  std::fill_n(term.measured, 3, 0.0);
  term.shape < LikelihoodComponent::any_function ? read_floats(item(tuple, 4), term.measured, 3)
                                                 : void(term.function = item(tuple, 4));
  require(term.function || term.view != LikelihoodComponent::whole, "only a function is given the state itself");
  read_floats(item(tuple, 5), term.whitening, 9);
  term.log_scale = to_double(item(tuple, 6));
  set_measured(term, term.measured);
  return term;
}

// From the likelihood components, the log of an outlier's density and the outlier share.
inline Likelihood likelihood_of(const StateLayout& space, PyObject* const* arguments) {
  Likelihood likelihood{{}, to_double(arguments[1]), to_double(arguments[2])};
  for (long i = 0; i < length(arguments[0]); ++i) {
    require(likelihood.terms.emplace_back(term_of(item(arguments[0], i))).suits(space.rank),
            "the dimensions must agree");
  }
  return likelihood;
}

inline long bias_of(const StateLayout& space, PyObject* object) {
  const long bias = to_long(object);
  require(0 <= bias && bias < space.vectors - space.orders, "the belief has no such bias state");
  return space.orders + bias;
}

inline Coupling coupling_of(const StateLayout& space, PyObject* tuple) {
  Coupling coupling;
  coupling.bias = bias_of(space, item(tuple, 0));
  read_floats(item(tuple, 1), coupling.matrix, 9);
  read_floats(item(tuple, 2), coupling.origin, 3);
  return coupling;
}

inline UpdateOptions options_of(const StateLayout& space, PyObject* tuple) {
  UpdateOptions options;
  options.channel = to_long(item(tuple, 0));
  options.learns_noise = to_bool(item(tuple, 1));
  options.learns_outliers = to_bool(item(tuple, 2));
  options.reports = to_bool(item(tuple, 3));
  options.jump = to_double(item(tuple, 4));
  for (long i = 0; i < length(item(tuple, 5)); ++i)
    options.errors.push_back(coupling_of(space, item(item(tuple, 5), i)));
  options.least = to_double(item(tuple, 6));
  const bool is_needed = space.channels || options.learns_noise || options.learns_outliers;
  require(!is_needed || (0 <= options.channel && options.channel < space.channels), "the belief has no such sensor");
  return options;
}

inline Transition transition_of(const StateLayout& space, PyObject* tuple) {
  const long k = space.rank;
  Transition move{};
  move.walk = to_double(item(tuple, 0));
  move.variance = to_double(item(tuple, 1));
  move.rates = to_bool(item(tuple, 2));
  if ((move.turns = item(tuple, 3) != Py_None)) read_floats(item(tuple, 3), move.turn, 4);
  if ((move.drives = item(tuple, 4) != Py_None)) move.drive = coupling_of(space, item(tuple, 4));
  require((!move.rates || space.orders) && (!move.turns || k <= 3), "the motion does not suit the belief");
  if (item(tuple, 5) == Py_None) return move;
  if (item(tuple, 6) != Py_None) {
    const Packed steps(item(tuple, 6));
    require(steps.size == 3 + k + k * k, "the dimensions must agree");
    move.steps = steps.data;
  }
  move.points = Packed(item(tuple, 5)).cloud(move.steps ? k : k + 1);
  move.blur = to_double(item(tuple, 7));
  return move;
}

}  // namespace hrdf
