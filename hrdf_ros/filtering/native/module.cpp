// hrdf_ros.filtering._native: see _native.pyi for the arguments.
#include "arguments.h"

#include "modes.h"
#include "motion.h"
#include "posterior.h"

namespace {

using namespace hrdf;
using Arguments = PyObject* const*;

// Below this many pairs, handing the GIL over could cost more than the work.
constexpr double brief = 2e5;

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

PyObject* py_shift(Arguments arguments) {
  const FrameArgument frame(arguments[0]);
  const Buffer offset(arguments[1]), moved(arguments[2], Buffer::write);
  const long k = frame.rank();
  shift(frame.data(), k, shaped(offset, k, 1), shaped(moved, k + 1, k + 1));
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

PyObject* py_condense(Arguments arguments) {
  const ModeArgument mode(arguments[4], Buffer::write);
  const long d = mode.rank() + 1;
  const CloudArgument cloud(arguments[0], d);
  const Buffer near(arguments[1]);
  const double *start = shaped(near, d, d), smoothing = to_double(arguments[3]);
  const bool symmetric = to_bool(arguments[2]);
  double humps;
  {
    WithoutGil released(double(cloud.count()) * mode.count() > brief);
    humps = with_rank(mode.rank(), [&](auto k) { return condense(cloud, k, start, symmetric, smoothing, mode); });
  }
  return PyFloat_FromDouble(humps);
}

PyObject* py_support(Arguments arguments) {
  const ModeArgument mode(arguments[0]);
  const Buffer points(arguments[1], Buffer::write);
  with_rank(mode.rank(), [&](auto k) { support(mode, k, shaped(points, mode.count(), k + 1)); });
  Py_RETURN_NONE;
}

PyObject* py_expand(Arguments arguments) {
  const ModeArgument mode(arguments[0]);
  const CloudArgument rule(arguments[1], mode.rank()), cloud(arguments[2], mode.rank() + 1, Buffer::write);
  require(cloud.count() == mode.count() * rule.count(), "there must be a point for each pair");
  with_rank(mode.rank(), [&](auto k) { expand(mode, k, rule, cloud.points.data(), cloud.weights.data()); });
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

// `spread`, from the moved pairs; or with Sum, from the noise of a normalized sum.
template <bool Sum>
PyObject* py_spread(Arguments arguments) {
  const Buffer rows(arguments[0]);
  const ModeArgument parent(arguments[1]), prior(arguments[4], Buffer::write);
  const bool symmetric = to_bool(arguments[2]);
  const double blur = to_double(arguments[3]);
  const long noises = prior.count() / parent.count();
  require(prior.count() % parent.count() == 0, "there must be a centre for each pair");
  require(parent.rank() == prior.rank(), "the dimensions must agree");
  with_rank(prior.rank(), [&](auto k) {
    if constexpr (Sum) {
      Scratch points(parent.count() * (k + 1));
      support(parent, k, points);
      Columns moved(prior.count(), successor(k));
      normalized_sum(points, shaped(rows, noises, k + 1), noises, moved);
      spread(moved, noises, k, parent, symmetric, blur, prior);
    } else {
      Columns moved(shaped(rows, prior.count(), k + 1), prior.count(), successor(k));
      spread(moved, noises, k, parent, symmetric, blur, prior);
    }
  });
  Py_RETURN_NONE;
}

PyObject* py_widen(Arguments arguments) {
  const ModeArgument mode(arguments[0]);
  const Buffer covariance(arguments[3], Buffer::write), centres(arguments[4], Buffer::write);
  const Buffer kernel(arguments[5], Buffer::write);
  const long k = mode.rank();
  Mode wider = mode;
  wider.covariance = shaped(covariance, k, k);
  wider.centres = shaped(centres, mode.count(), k);
  wider.kernel = shaped(kernel, k, k);
  widen(mode, to_double(arguments[1]), to_double(arguments[2]), wider);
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

PyObject* py_limit_lanes(Arguments arguments) {
  const long limit = to_long(arguments[0]);
  lane_count = std::min(widest(), limit >= 8 ? 8 : limit >= 4 ? 4 : 2);
  return PyLong_FromLong(lane_count);
}

PyObject* py_compare(Arguments arguments) {
  const ModeArgument first(arguments[0]), second(arguments[1]);
  const double share = to_double(arguments[2]);
  const bool symmetric = to_bool(arguments[3]);
  require(first.rank() == second.rank(), "the dimensions must agree");
  const Likeness found = with_rank(first.rank(), [&](auto k) { return compare(first, second, k, share, symmetric); });
  return Py_BuildValue("dd", found.apart, found.loss);
}

PyObject* py_anchor(Arguments arguments) {
  const Lobe lobe = lobe_of(arguments[0]);
  const Buffer near(arguments[1]), state(arguments[2], Buffer::write);
  lobe.anchor(shaped(near, lobe.rank() + 1, 1), true, shaped(state, lobe.rank() + 1, 1));
  Py_RETURN_NONE;
}

PyObject* py_log_likelihood(Arguments arguments) {
  const Lobe lobe = lobe_of(arguments[0]);
  const Buffer states(arguments[1]), values(arguments[2], Buffer::write);
  const long d = lobe.rank() + 1;
  const double* rows = shaped(states, values.size(), d);
  for (long j = 0; j < values.size(); ++j) {
    const Scaled value = lobe.density(rows + j * d);
    values.data()[j] = value.exponent + std::log(value.factor);
  }
  Py_RETURN_NONE;
}

PyObject* py_reweight(Arguments arguments) {
  const Lobe lobe = lobe_of(arguments[0]);
  const CloudArgument cloud(arguments[1], lobe.rank() + 1, Buffer::write);
  return PyFloat_FromDouble(reweight(lobe, cloud.points.data(), cloud.weights.data(), cloud.count()));
}

PyObject* py_weigh(Arguments arguments) {
  const ModeArgument mode(arguments[0]);
  const Lobe lobe = lobe_of(arguments[1]);
  require(mode.rank() == lobe.rank(), "the dimensions must agree");
  const CloudArgument rule(arguments[2], mode.rank()), cloud(arguments[3], mode.rank() + 1, Buffer::write);
  require(cloud.count() == rule.count(), "there must be a point for each node");
  const Weighing found = (mode.rank() == 2 ? weigh<2> : weigh<3>)(
      mode, lobe, rule, -INFINITY, INFINITY, cloud.points.data(), cloud.weights.data());
  return PyFloat_FromDouble(found.log_evidence);
}

// `weigh` and then `condense`, without the cloud between them. NaN humps if nothing was weighed.
PyObject* py_update(Arguments arguments) {
  const ModeArgument mode(arguments[0]), result(arguments[7], Buffer::write);
  const Lobe lobe = lobe_of(arguments[1]);
  require(mode.rank() == lobe.rank() && mode.rank() == result.rank(), "the dimensions must agree");
  const CloudArgument rule(arguments[2], mode.rank());
  const double least = to_double(arguments[3]), coarsest = to_double(arguments[4]);
  const double smoothing = to_double(arguments[6]);
  const bool symmetric = to_bool(arguments[5]);
  const auto update = [&](auto k) {
    Scratch states(rule.count() * (k + 1)), weights(rule.count());
    const Weighing found = weigh<k>(mode, lobe, rule, least, coarsest, states, weights);
    double humps = NAN;
    if (found.verdict == Verdict::weighed) {
      WithoutGil released(double(rule.count()) * result.count() > brief);
      humps = condense({states, weights, rule.count(), k + 1}, k, mode.frame.data(), symmetric, smoothing, result);
    }
    return Py_BuildValue("idd", int(found.verdict), found.log_evidence, humps);
  };
  return mode.rank() == 2 ? update(Fixed<2>{}) : update(Fixed<3>{});
}

PyMethodDef methods[] = {
    method<py_embed, 3>("embed"),
    method<py_chart, 4>("chart"),
    method<py_shift, 3>("shift"),
    method<py_fit, 6>("fit"),
    method<py_reduce, 3>("reduce"),
    method<py_condense, 5>("condense"),
    method<py_support, 2>("support"),
    method<py_expand, 3>("expand"),
    method<py_normalized_sum, 3>("normalized_sum"),
    method<py_spread<false>, 5>("spread"),
    method<py_spread<true>, 5>("spread_sum"),
    method<py_widen, 6>("widen"),
    method<py_turn_rows, 3>("turn_rows"),
    method<py_limit_lanes, 1>("limit_lanes"),
    method<py_compare, 4>("compare"),
    method<py_anchor, 3>("anchor"),
    method<py_log_likelihood, 3>("log_likelihood"),
    method<py_reweight, 2>("reweight"),
    method<py_weigh, 4>("weigh"),
    method<py_update, 8>("update"),
    {},
};

PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_native", "The inner loops of the filter.", -1, methods,
    nullptr, nullptr, nullptr, nullptr,
};

}  // namespace

PyMODINIT_FUNC PyInit__native() { return PyModule_Create(&definition); }
