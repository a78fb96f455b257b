// hrdf_ros.filtering._native: see _native.pyi for the arguments.
#include "arguments.h"

#include "layout.h"
#include "screening.h"
#include "smoothing.h"
#include "summary.h"

namespace {

using namespace hrdf;
using Arguments = PyObject* const*;

PyObject* new_bytes(long size, double*& data) {
  PyObject* bytes = PyBytes_FromStringAndSize(nullptr, size * sizeof(double));
  if (!bytes) throw PythonError{};
  data = reinterpret_cast<double*>(PyBytes_AS_STRING(bytes));
  return bytes;
}

// The belief's estimate, or null if that is not finite.
const double* summary_of(Belief& belief, double lasting = 0.0) {
  double* summary = belief.arena.take(belief.summary_size());
  with_rank(belief.rank, [&](auto k) { summarize(belief, k, summary); });
  widen_estimate(belief, summary, lasting + lasting_variance(belief, belief));
  const Header& header = belief.header;
  const double sum = std::accumulate(summary, summary + belief.summary_size(), header.log_evidence + header.radius);
  return std::isfinite(sum + dot(header.rate, header.rate, 3)) ? summary : nullptr;
}

// None if the belief is not finite.
PyObject* packed(Belief& belief, double lasting = 0.0) {
  const double* summary = summary_of(belief, lasting);
  if (!summary) Py_RETURN_NONE;
  double* data;
  PyObject* bytes = new_bytes(belief.packed_size(), data);
  belief.write(summary, data);
  return bytes;
}

void clear_innovation(Belief& belief) {
  std::fill(&belief.header.log_evidence, &belief.header.radius, 0.0), belief.header.unresolved = 0.0;
}

// Read a space and a belief, change it, and pack it again. What the last update found is cleared.
template <PyObject* (*Work)(Belief&, Arguments)>
PyObject* on_belief(Arguments arguments) {
  Arena arena;
  Belief belief = belief_of(space_of(arguments[0]), arguments[1], arena);
  clear_innovation(belief);
  return Work(belief, arguments + 2);
}

// The filter's step, for one row and for blocks alike.
void advance(Belief& belief, const Transition* move, double dt, Likelihood& likelihood, const UpdateOptions& options) {
  const bool updates = screen(belief, likelihood, options, move && move->turns, dt);
  if (move) with_rank(belief.rank, [&](auto k) { predict(belief, k, *move, dt); });
  if (updates) {
    count_update(belief.header);
    with_rank(belief.rank, [&](auto k) { update(belief, k, likelihood, options); });
    review(belief, likelihood, options);
  }
  if (options.least > 0.0) prune(belief, options.least);
}

PyObject* step(Belief& belief, Arguments arguments) {
  const bool moves = arguments[0] != Py_None;
  const Transition move = moves ? transition_of(belief, arguments[0]) : Transition{};
  Likelihood likelihood = likelihood_of(belief, arguments + 2);
  const UpdateOptions options = likelihood.terms.empty() ? UpdateOptions{} : options_of(belief, arguments[5]);
  advance(belief, moves ? &move : nullptr, to_double(arguments[1]), likelihood, options);
  return packed(belief);
}

// One step for each row, until one fails. It returns their number and the last belief.
PyObject* run(Arguments arguments) {
  struct Row {
    double dt, sensor, measured[3], log_uniform;
  };
  const StateLayout space = space_of(arguments[0]);
  const Packed first(arguments[1]);
  const Transition move = transition_of(space, arguments[2]);
  std::vector<std::pair<Likelihood, UpdateOptions>> sensors;
  for (long i = 0; i < length(arguments[3]); ++i) {
    PyObject* sensor = item(arguments[3], i);
    PyObject* const parts[] = {item(sensor, 0), item(sensor, 1), item(sensor, 2)};
    sensors.emplace_back(likelihood_of(space, parts), options_of(space, item(sensor, 3)));
  }
  const Buffer table(arguments[4]), headers(arguments[5], Buffer::write);
  const auto* rows = reinterpret_cast<const Row*>(shaped(table, headers.rows(), width<Row>));
  std::vector<double> last(first.data, first.data + first.size), next;
  Likelihood likelihood;
  long count = 0;
  for (; count < table.rows(); ++count) {
    if (count % 64 == 0 && PyErr_CheckSignals()) throw PythonError{};
    const Row& row = rows[count];
    require(0.0 <= row.sensor && row.sensor < sensors.size(), "there is no such sensor");
    const auto& [own, options] = sensors[long(row.sensor)];
    likelihood = own;
    likelihood.log_uniform = row.log_uniform;
    for (LikelihoodComponent& term : likelihood.terms) set_measured(term, row.measured);
    Arena arena;
    Belief belief(space, arena);
    require(belief.read(last.data(), last.size()), "the belief is not of this space");
    clear_innovation(belief);
    advance(belief, row.dt > 0.0 ? &move : nullptr, row.dt, likelihood, options);
    const double* summary = summary_of(belief);
    if (!summary) break;
    next.resize(belief.packed_size());
    belief.write(summary, next.data());
    last.swap(next);
    require(headers.columns() <= long(last.size()), "a header cannot be longer than its belief");
    std::copy_n(last.data(), headers.columns(), headers.data() + count * headers.columns());
  }
  return Py_BuildValue("ly#", count, reinterpret_cast<const char*>(last.data()), last.size() * sizeof(double));
}

PyObject* evidences(Belief& belief, Arguments arguments) {
  std::vector<double> values;
  const UpdateOptions options = options_of(belief, arguments[1]);
  for (long i = 0; i < length(arguments[0]); ++i) {
    LikelihoodComponent term = term_of(item(arguments[0], i));
    require(term.suits(belief.rank) && belief.rank <= 3, "the dimensions must agree");
    values.push_back((belief.rank == 2 ? evidence<2> : evidence<3>)(belief, term, options));
  }
  double* data;
  PyObject* bytes = new_bytes(values.size(), data);
  std::copy(values.begin(), values.end(), data);
  return bytes;
}

PyObject* smoothed(Belief& belief, Arguments arguments) {
  require(belief.rank <= 3, "only directions and quaternions are smoothed");
  const Belief later = belief_of(belief, arguments[0], belief.arena);
  const double lasting = lasting_variance(belief, later);
  (belief.rank == 2 ? smooth<2> : smooth<3>)(belief, later);
  return packed(belief, lasting);
}

// Its estimate is kept as it is, with whatever Python has added.
PyObject* bare(Belief& belief, Arguments arguments) {
  belief.drop_linear_state();
  for (Component& component : belief.components)
    component = belief.own(component, false), belief.make_gaussian(component);
  double* data;
  PyObject* bytes = new_bytes(belief.packed_size(), data);
  belief.write(Packed(arguments[-1]).data + width<Header>, data);
  return bytes;
}

PyObject* compacted(Belief& belief, Arguments) {
  with_rank(belief.rank, [&](auto k) { compact(belief, k); });
  return packed(belief);
}

PyObject* supports(Belief& belief, Arguments) {
  const long k = belief.rank, each = belief.size * (k + 1);
  double* data;
  PyObject* bytes = new_bytes(belief.components.size() * each, data);
  for (size_t i = 0; i < belief.components.size(); ++i) {
    with_rank(k, [&](auto rank) { support(belief, rank, belief.components[i], data + i * each); });
  }
  return bytes;
}

PyObject* spread_pairs(Belief& belief, Arguments arguments) {
  const Buffer pairs(arguments[0]), weights(arguments[1]);
  const long noises = weights.size(), each = belief.size * noises, d = belief.rank + 1;
  require(noises > 0, "there must be a noise point");
  const double *rows = shaped(pairs, belief.components.size() * each, d), blur = to_double(arguments[2]);
  for (Component& component : belief.components) {
    with_rank(belief.rank, [&](auto k) {
      multiply_component(belief, k, component, {nullptr, weights.data(), noises, d}, blur, [&](auto& moved) {
        for (long i = 0; i < each * d; ++i) moved[i % d][i / d] = *rows++;
      });
    });
  }
  return packed(belief);
}

// Reduce components that were given from outside. If they are a sample's points, they have no width yet.
PyObject* reduced(Belief& belief, Arguments arguments) {
  with_rank(belief.rank, [&](auto k) { order(belief, k, belief.components[0].frame, {true, to_bool(arguments[0])}); });
  return packed(belief);
}

PyObject* peaks(Belief& belief, Arguments) {
  const std::vector<size_t> found = with_rank(belief.rank, [&](auto k) { return find_modes(belief, k).first; });
  double* data;
  PyObject* bytes = new_bytes(found.size(), data);
  std::copy(found.begin(), found.end(), data);
  return bytes;
}

PyObject* py_fields(Arguments arguments) {
  StateLayout space{to_long(arguments[0])};
  space.vectors = to_long(arguments[1]), space.models = to_long(arguments[2]), space.channels = to_long(arguments[3]);
  require(space.rank >= 2 && std::min({space.vectors, space.models, space.channels}) >= 0, "a size is too small");
  Arena arena;
  const std::vector<Placement> fields = fields_of(Belief(space, arena));
  PyObject* list = PyList_New(fields.size());
  for (size_t i = 0; list && i < fields.size(); ++i) {
    auto [record, name, offset, shape] = fields[i];
    const long axes = shape.size();
    shape.resize(3);
    PyObject* entry = Py_BuildValue("ssl(lll)l", record, name, offset, shape[0], shape[1], shape[2], axes);
    entry ? PyList_SET_ITEM(list, i, entry) : void(list = (Py_DecRef(list), nullptr));
  }
  return list;
}

PyObject* py_frame_at(Arguments arguments) {
  const FrameArgument frame(arguments[1], Buffer::write);
  const Buffer point(arguments[0]);
  frame_at(shaped(point, frame.rows(), 1), frame.rank(), frame.data());
  Py_RETURN_NONE;
}

PyObject* py_embed(Arguments arguments) {
  const FrameArgument frame(arguments[0]);
  const Buffer coordinates(arguments[1]), points(arguments[2], Buffer::write);
  const long count = points.rows(), k = frame.rank();
  const double* from = shaped(coordinates, count, k);
  double* to = shaped(points, count, k + 1);
  for (long i = 0; i < count; ++i) embed(frame.data(), k, from + i * k, to + i * (k + 1));
  Py_RETURN_NONE;
}

PyObject* py_chart(Arguments arguments) {
  const FrameArgument frame(arguments[0]);
  const Buffer points(arguments[1]), coordinates(arguments[3], Buffer::write);
  const bool symmetric = to_bool(arguments[2]);
  const long count = points.rows(), k = frame.rank();
  const double* from = shaped(points, count, k + 1);
  double* to = shaped(coordinates, count, k);
  for (long i = 0; i < count; ++i) chart(frame.data(), k, from + i * (k + 1), symmetric, to + i * k);
  Py_RETURN_NONE;
}

PyObject* py_fit(Arguments arguments) {
  const FrameArgument near(arguments[1]);
  const CloudArgument cloud(arguments[0], near.rows());
  const bool symmetric = to_bool(arguments[2]);
  const Buffer frame(arguments[3], Buffer::write), covariance(arguments[4], Buffer::write);
  const Buffer coordinates(arguments[5], Buffer::write);
  with_rank(near.rank(), [&](auto k) {
    fit(cloud, k, near.data(), symmetric, shaped(frame, k + 1, k + 1), shaped(covariance, k, k),
        shaped(coordinates, cloud.count(), k));
  });
  Py_RETURN_NONE;
}

PyObject* py_reduce(Arguments arguments) {
  const Buffer nodes(arguments[2], Buffer::write);
  require(nodes.rows() > 0 && nodes.columns() >= 2, "nodes must be (count > 0, rank >= 2)");
  const CloudArgument source(arguments[0], nodes.columns());
  const long iterations = to_long(arguments[1]);
  {
    WithoutGil released;
    reduce(source, nodes.columns(), nodes.data(), nodes.rows(), iterations);
  }
  Py_RETURN_NONE;
}

PyObject* py_normalized_sum(Arguments arguments) {
  const Buffer points(arguments[0]), noise(arguments[1]), moved(arguments[2], Buffer::write);
  const long noises = noise.rows(), count = points.rows() * noises;
  with_rank(points.columns() - 1, [&](auto k) {
    Columns sums(count, successor(k));
    normalized_sum(points.data(), shaped(noise, noises, k + 1), noises, sums);
    sums.store(Zeros(k + 1), shaped(moved, count, k + 1), 0, count);
  });
  Py_RETURN_NONE;
}

PyObject* py_turn_rows(Arguments arguments) {
  const Buffer rows(arguments[0]), turned(arguments[2], Buffer::write);
  require(rows.columns() == 3 || rows.columns() == 4, "only directions and quaternions can turn");
  double turn[4];
  for (int j = 0; j < 4; ++j) turn[j] = to_double(item(arguments[1], j));
  turn_rows(rows.data(), rows.rows(), rows.columns(), turn, shaped(turned, rows.rows(), rows.columns()));
  Py_RETURN_NONE;
}

PyObject* py_log_likelihood(Arguments arguments) {
  const LikelihoodComponent term = term_of(arguments[0]);
  const Buffer states(arguments[1]), values(arguments[2], Buffer::write);
  const long count = values.size(), d = term.view == LikelihoodComponent::whole ? states.columns() : term.rank() + 1;
  const double* rows = shaped(states, count, d);
  std::vector<double> seen(rows, rows + count * d);
  term.prepare(seen.data(), count, d, values.data());
  if (term.function && count) term.call(seen.data(), count, d, values.data());
  Py_RETURN_NONE;
}

PyObject* py_limit_lanes(Arguments arguments) {
  const long limit = to_long(arguments[0]);
  lane_count = std::min(widest(), limit >= 8 ? 8 : limit >= 4 ? 4 : 2);
  return PyLong_FromLong(lane_count);
}

PyMethodDef methods[] = {
    method<on_belief<step>, 8>("step"),
    method<run, 6>("run"),
    method<on_belief<evidences>, 4>("evidences"),
    method<on_belief<smoothed>, 3>("smooth"),
    method<on_belief<bare>, 2>("bare"),
    method<on_belief<compacted>, 2>("compact"),
    method<on_belief<supports>, 2>("supports"),
    method<on_belief<spread_pairs>, 5>("spread"),
    method<on_belief<reduced>, 3>("tidy"),
    method<on_belief<peaks>, 2>("peaks"),
    method<py_fields, 4>("fields"),
    method<py_frame_at, 2>("frame_at"),
    method<py_embed, 3>("embed"),
    method<py_chart, 4>("chart"),
    method<py_fit, 6>("fit"),
    method<py_reduce, 3>("reduce"),
    method<py_normalized_sum, 3>("normalized_sum"),
    method<py_turn_rows, 3>("turn_rows"),
    method<py_log_likelihood, 3>("log_likelihood"),
    method<py_limit_lanes, 1>("limit_lanes"),
    {},
};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_native", "The inner loops of the filter.", -1, methods, nullptr, nullptr, nullptr, nullptr,
};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModule_Create(&definition); }
