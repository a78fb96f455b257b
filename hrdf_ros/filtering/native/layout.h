// Tells Python where the fields of a belief's bytes are, so that the structures here are their only definition.
#pragma once

#include "imm.h"

namespace hrdf {

// A field of a record, in doubles. One without a name gives the record's size as its offset.
struct Placement {
  const char *record, *name;
  long offset;
  std::vector<long> shape;
};

// Only the sizes of the belief are read.
inline std::vector<Placement> fields_of(const Belief& belief) {
  const long k = belief.rank, d = k + 1, n = belief.states();
  std::vector<double> room(width<Channel> + belief.lead_size() + belief.fixed_size() + 4 * belief.block_size());
  const Header& header = *reinterpret_cast<Header*>(room.data());
  const Channel& channel = *reinterpret_cast<Channel*>(room.data());
  const ErrorModel& errors = *reinterpret_cast<ErrorModel*>(room.data());
  const Component component = belief.view(room.data());
  const ModelBlock block(n, n, reinterpret_cast<Quad*>(room.data()));
  const auto at = [&](const void* field) -> long { return static_cast<const double*>(field) - room.data(); };
  return {
      {"header", "components", at(&header.components)},
      {"header", "lost", at(&header.lost)},
      {"header", "interval", at(&header.interval)},
      {"header", "steps", at(&header.steps)},
      {"header", "elapsed", at(&header.elapsed)},
      {"header", "log_evidence", at(&header.log_evidence)},
      {"header", "outlier", at(&header.outlier)},
      {"header", "nis", at(&header.nis)},
      {"header", "innovation", at(header.innovation), {3}},
      {"header", "innovation_variance", at(&header.innovation_variance)},
      {"header", "radius", at(&header.radius)},
      {"header", "probability", at(&header.probability)},
      {"header", "modes", at(&header.modes)},
      {"header", "rate", at(header.rate), {3}},
      {"header", "unresolved", at(&header.unresolved)},
      {"header", "point", width<Header>, {d}},
      {"header", "covariance", width<Header> + d, {d, d}},
      {"header", "", width<Header> + belief.summary_size()},
      {"errors", "lasting", at(&errors.lasting)},
      {"errors", "is_ignored", at(&errors.is_ignored)},
      {"errors", "rounding", at(&errors.repeats.variance)},
      {"errors", "is_rounded", at(&errors.repeats.is_rounded)},
      {"errors", "is_held", at(&errors.repeats.is_held)},
      {"errors", "usual_run", at(&errors.repeats.usual_run)},
      {"errors", "is_even", at(&errors.clock.is_even)},
      {"errors", "shift", at(&errors.clock.shift)},
      {"errors", "echo_share", at(&errors.clusters.share)},
      {"errors", "echo_heard", at(&errors.clusters.heard)},
      {"errors", "", width<ErrorModel>},
      {"channel", "outliers", at(&channel.outliers)},
      {"channel", "count", at(&channel.count)},
      {"channel", "variance", at(&channel.variance)},
      {"channel", "errors", at(&channel.errors)},
      {"channel", "", width<Channel>},
      {"block", "probability", at(&block.probability), {4}},
      {"block", "share", at(&block.share), {4}},
      {"block", "mean", at(block.mean), {n, 4}},
      {"block", "covariance", at(block.covariance), {n, n, 4}},
      {"block", "noise", at(block.noise), {belief.channels, width<Noise> / 4, 4}},
      {"block", "", 4 * belief.block_size()},
      {"component", "weight", 0},
      {"component", "count", 1},
      {"component", "frame", at(component.frame), {d, d}},
      {"component", "covariance", at(component.covariance), {k, k}},
      {"component", "kernel", at(component.kernel), {k, k}},
      {"component", "rate", at(component.rate), {4}},
      {"component", "imm", belief.fixed_size(), {belief.blocks()}},
      {"component", "", belief.record_size()},
  };
}

}  // namespace hrdf
