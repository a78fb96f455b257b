// Bayes' rule for a whole belief: its modes, beside a part that is uniform.
#pragma once

#include "correction.h"

namespace hrdf {

// likelihood.py's Likelihood.
struct Likelihood {
  std::vector<Lobe> lobes;
  double log_uniform, outliers;
};

// A component of less weight keeps only its moments, where a noise set has given it many kernels.
constexpr double faint = 0.1;
// An update counts as followed unless its nodes failed on this share of the posterior.
constexpr double least_unresolved = 0.2;
// A learned outlier share starts as if from so many measurements, follows so many, and stays here.
constexpr double first_strays = 6.0, remembered_strays = 300.0, fewest_strays = 1e-4, most_strays = 0.9;

// The turn from a mode's mean to the nearest state that explains a lobe, as a rotation vector.
template <long K>
void innovation(const Mode& mode, const Lobe& lobe, double* vector) {
  double state[4], y[K], axes[3 * K];
  lobe.anchor(mode.frame, false, state);
  chart(mode.frame, Fixed<K>{}, state, false, y);
  world_axes(mode.frame, K, axes);
  const double chord = std::sqrt(dot(y, y, K)),
               scale = chord > 1e-8 ? 2.0 * std::asin(std::min(0.5 * chord, 1.0)) / chord : 1.0;
  for (int j = 0; j < 3; ++j) {
    vector[j] = 0.0;
    for (long a = 0; a < K; ++a) vector[j] += (K == 2 ? 1.0 : 4.0) * scale * y[a] * axes[3 * a + j];
  }
}

// Note a sensor's measurement. Returns whether it says anything of the noise.
inline bool hear(Channel& channel, const Likelihood& likelihood) {
  const Lobe& lobe = likelihood.lobes[0];
  if (channel.count == 0.0) channel.outliers = std::clamp(likelihood.outliers, fewest_strays, most_strays);
  channel.count = std::min(channel.count + 1.0, remembered_strays);
  if (lobe.function) return false;
  channel.variance += (lobe.variance() - channel.variance) / std::min(channel.count, 20.0);
  return channel.errors.repeats.shows_noise();
}

// A function states no noise, yet the motion models' levels are in units of it. Its mean curvature stands in.
inline void hear_curvature(Belief& belief, long index, double precision) {
  Channel& channel = belief.channel[index];
  const double before = channel.variance > 0.0 ? 1.0 / channel.variance : precision;
  channel.variance =
      1.0 / std::max(before + (precision - before) / std::min(channel.count, 50.0), 1.0 / coarsest_noise);
}

// A sensor sees either end of an axis.
inline void add_opposites(const Belief& belief, std::vector<Lobe>& lobes) {
  for (size_t i = 0, count = lobes.size(); belief.rank == 2 && belief.symmetric && i < count; ++i) {
    Lobe flipped = lobes[i];
    for (double& entry : flipped.matrix) entry = -entry;
    lobes.push_back(flipped);
  }
}

template <class R>
void update(Belief& belief, R k, Likelihood& likelihood, const Sensing& sensing) {
  std::vector<Lobe>& lobes = likelihood.lobes;
  constexpr long K = fixed_rank<R>;
  add_opposites(belief, lobes);
  Header& header = belief.header;
  const bool is_known = belief.is_known(),
             teaches = belief.channels && hear(belief.channel[sensing.channel], likelihood);
  const double outliers = sensing.learns_outliers ? belief.channel[sensing.channel].outliers : likelihood.outliers;
  double lost = outliers ? std::max(header.lost, sensing.jump) : header.lost;
  const double log_inlier = std::log((1.0 - outliers) / lobes.size());
  const double log_outlier = outliers ? std::log(outliers) + likelihood.log_uniform : -INFINITY;

  Correction<K> correction(belief, k, sensing, log_outlier);
  Modes& found = correction.found;
  double nearest = INFINITY;
  for (size_t i = 0; is_known && i < belief.modes.size(); ++i) {
    const Mode& mode = belief.modes[i];
    for (const Lobe& lobe : lobes) {
      correction.add(mode, lobe, std::log(mode.weight) + log_inlier, teaches);
      if (i > 0 || !sensing.reports || lobe.function || !(correction.misfit < nearest)) continue;
      header.misfit = nearest = correction.misfit;
      header.innovation_variance = correction.variance;
      if constexpr (K > 0) innovation<K>(mode, lobe, header.innovation);
    }
  }
  correction.finish();
  if (lobes[0].function && belief.channels && is_known)
    hear_curvature(belief, sensing.channel, correction.splitter.precision);
  // A measurement that the components explain gives no reason to look for the target elsewhere.
  const double log_found = lost ? std::log(lost * (1.0 - outliers)) + likelihood.log_uniform : -INFINITY;
  const auto is_unexplained = [&] {
    double explained = log_outlier;
    for (const Mode& mode : found) explained = log_add(explained, mode.weight);
    return explained < likelihood.log_uniform + std::log(2.0);
  };
  if (lost &&
      (!is_known || (lobes[0].function && header.lost > slight) || log_found - correction.top > std::log(slight) ||
       (correction.top < likelihood.log_uniform + std::log(2.0) && is_unexplained()))) {
    for (const Lobe& lobe : lobes)
      correction.add_uniform(belief.modes[0], lobe, std::log(lost) + log_inlier, likelihood.log_uniform);
    correction.finish();
  }
  if (lobes[0].function && belief.channels && !is_known)
    hear_curvature(belief, sensing.channel, correction.splitter.precision);
  const double top = correction.top;
  double sum = 0.0, known = 0.0;
  for (Mode& mode : found) sum += mode.weight = std::exp(mode.weight - top);
  if (found.empty() && !(is_known && outliers)) return void(header.log_evidence = -INFINITY);
  // The prior stays as far as the measurement may be an outlier, or could not be followed.
  const double unexplained = std::exp(log_outlier - top), followed = sum;
  const double unresolved =
      correction.splitter.unresolved > least_unresolved ? std::min(correction.splitter.unresolved, 0.5) : 0.0;
  for (size_t i = 0; unresolved && i < found.size(); ++i) found[i].weight *= 1.0 - unresolved;
  const double kept = unexplained + unresolved * followed;
  for (size_t i = 0; is_known && kept && i < belief.modes.size(); ++i) {
    known += belief.modes[i].weight;
    found.emplace_back(belief.modes[i]).weight *= kept;
  }
  sum = (1.0 - unresolved) * followed + (known + lost) * kept;
  header.log_evidence = top + std::log(sum);
  if (!std::isfinite(header.log_evidence)) return void(header.log_evidence = -INFINITY);
  for (Mode& mode : found) {
    mode.weight /= sum;
    if (mode.count > 1 && mode.weight < faint) belief.make_gaussian(mode = belief.own(mode, false));
  }
  header.stray = (known + lost) * unexplained / sum;
  header.unresolved = unresolved;
  lost *= kept / sum;
  header.lost = lost > sensing.jump ? lost : 0.0;
  if (sensing.learns_outliers) {
    Channel& channel = belief.channel[sensing.channel];
    channel.outliers += (header.stray - channel.outliers) / (channel.count + first_strays);
    channel.outliers = std::clamp(channel.outliers, fewest_strays, most_strays);
  }
  const double* last = is_known ? belief.modes[0].frame : found[0].frame;
  const bool was_simple = belief.modes.size() <= usual_components;
  belief.modes = std::move(found);
  // Outliers, mirrors and detections double the components at each step, but leave few that matter. A ring or a
  // spectrum leaves many, of which a faint one may yet win.
  Tidying how{correction.has_split};
  if (lobes[0].has_peak() && (lobes.size() > 4 || (was_simple && !correction.has_split))) how.faintest = 0.01;
  order(belief, k, last, how);
}

// The log of the density that the components predict for one likelihood component.
template <long K>
double evidence(const Belief& belief, const Lobe& stated, const Sensing& sensing) {
  std::vector<Lobe> lobes{stated};
  add_opposites(belief, lobes);
  Correction<K> correction(belief, {}, sensing, -INFINITY);
  double sum = std::log(1e-300);
  for (const Lobe& lobe : lobes) {
    for (const Mode& mode : belief.modes) {
      if (mode.weight <= 1e-6) continue;
      const double log_weight = std::log(mode.weight / lobes.size());
      // No posterior is wanted, so the first estimate of the evidence serves.
      if (!lobe.function) sum = log_add(sum, log_weight + correction.estimate(mode, lobe));
      if (lobe.function) correction.add(mode, lobe, log_weight, false);
    }
  }
  correction.finish();
  for (const Mode& mode : correction.found) sum = log_add(sum, mode.weight);
  return sum;
}

}  // namespace hrdf
