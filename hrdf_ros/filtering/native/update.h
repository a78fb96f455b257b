// Bayes' rule for a whole belief: its modes, beside a part that is uniform.
#pragma once

#include "correction.h"

namespace hrdf {

// likelihood.py's Likelihood.
struct Likelihood {
  std::vector<Lobe> lobes;
  double log_uniform, outliers;
};

// A term this far below the greatest, in nats, would be dropped anyway.
inline const double hopeless = std::log(least_probability) - 3.0;
// One known direction leaves a ring of orientations, which this many modes share.
constexpr int ring = 12;
constexpr double flat_variance = 100.0;
// A learned outlier share starts as if from so many measurements, follows so many, and stays here.
constexpr double first_strays = 6.0, remembered_strays = 300.0, fewest_strays = 1e-4, most_strays = 0.9;

// Priors that are flat wherever the lobe decides, and share out what it leaves open.
template <long K>
Modes seeds(const Belief& belief, const Lobe& lobe) {
  const double origin[4] = {K == 2, 0.0, 0.0, 1.0};
  const double variance = lobe.shape != Lobe::azimuth ? flat_variance : K == 2 ? open_variance : 0.25 * open_variance;
  double anchor[4], state[4], frame[16], seen[3] = {}, covariance[K * K];
  lobe.anchor(origin, true, anchor);
  const bool is_ring = lobe.view == Lobe::sight;
  if (is_ring) seen_from(anchor, lobe.reference, seen);
  const double twist = (0.6 * pi / ring) * (0.6 * pi / ring);
  for (long a = 0; a < K * K; ++a)
    covariance[a] = variance * (a / K == a % K) + (twist - variance) * seen[a / K] * seen[a % K];
  Modes modes;
  for (int i = 0; i < (is_ring ? ring : 1); ++i) {
    const double sine = std::sin(pi * i / ring), *axis = lobe.reference;
    const double turn[4] = {sine * axis[0], sine * axis[1], sine * axis[2], std::cos(pi * i / ring)};
    if (is_ring) multiply_quaternions(turn, anchor, state);
    frame_at(is_ring ? state : anchor, Fixed<K>{}, frame);
    Mode& mode = modes.emplace_back(belief.gaussian(frame, covariance));
    if (!belief.members) continue;
    mode.bank = belief.arena.copy(belief.modes[0].bank, belief.bank_size());
    untie(belief, mode);
    if (belief.orders) forget_rates(belief, mode);
  }
  return modes;
}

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
  channel.variance += (lobe.variance() - channel.variance) / std::min(channel.count, 20.0);
  return channel.errors.repeats.shows_noise();
}

template <long K>
void update(Belief& belief, Likelihood& likelihood, const Sensing& sensing) {
  std::vector<Lobe>& lobes = likelihood.lobes;
  for (size_t i = 0, count = lobes.size(); K == 2 && belief.symmetric && i < count; ++i) {
    Lobe flipped = lobes[i];  // The sensor sees either end of an axis.
    for (double& entry : flipped.matrix) entry = -entry;
    lobes.push_back(flipped);
  }
  Header& header = belief.header;
  const bool is_known = belief.is_known(),
             teaches = belief.channels && hear(belief.channel[sensing.channel], likelihood);
  const double outliers = sensing.learns_outliers ? belief.channel[sensing.channel].outliers : likelihood.outliers;
  double lost = outliers ? std::max(header.lost, sensing.jump) : header.lost;
  const double log_inlier = std::log((1.0 - outliers) / lobes.size());
  const double log_outlier = outliers ? std::log(outliers) + likelihood.log_uniform : -INFINITY;

  // Until the end, a mode's weight is its share of a term.
  Modes found;
  std::vector<double> terms;
  Correction<K> correct(belief, sensing, found);
  double top = log_outlier, nearest = INFINITY;
  for (size_t i = 0; is_known && i < belief.modes.size(); ++i) {
    const Mode& mode = belief.modes[i];
    const double base = std::log(mode.weight) + log_inlier;
    for (const Lobe& lobe : lobes) {
      const double term = base + correct(mode, lobe, top + hopeless - base, teaches);
      if (found.size() > terms.size()) top = std::max(top, term);
      terms.resize(found.size(), term);
      if (i > 0 || !sensing.reports || !(correct.misfit < nearest)) continue;
      header.misfit = nearest = correct.misfit;
      header.innovation_variance = correct.variance;
      innovation<K>(mode, lobe, header.innovation);
    }
  }
  double stray = 0.0;
  for (size_t i = 0; is_known && outliers && i < belief.modes.size(); ++i) {
    found.push_back(belief.modes[i]);
    terms.push_back(log_outlier);
    stray += belief.modes[i].weight;
  }
  // A measurement that the modes explain gives no reason to look for the target elsewhere.
  const double log_found = lost ? std::log(lost * (1.0 - outliers)) + likelihood.log_uniform : -INFINITY;
  if (lost && (!is_known || top < likelihood.log_uniform + std::log(2.0) || log_found - top > std::log(slight))) {
    for (const Lobe& lobe : lobes) {
      const Modes priors = seeds<K>(belief, lobe);
      for (const Mode& seed : priors) correct(seed, lobe, -INFINITY, false);
      terms.resize(found.size(), log_found - std::log(double(lobes.size() * priors.size())));
    }
    top = std::max(top, log_found);
  }
  const double unexplained = std::exp(log_outlier - top);
  double sum = lost * unexplained;
  for (size_t i = 0; i < found.size(); ++i) sum += found[i].weight *= std::exp(terms[i] - top);
  header.log_evidence = top + std::log(sum);
  if (found.empty() || !std::isfinite(header.log_evidence)) return void(header.log_evidence = -INFINITY);
  for (Mode& mode : found) {
    mode.weight /= sum;
    if (mode.count > belief.size && mode.weight < faint) belief.make_gaussian(mode = belief.own(mode, false));
  }
  header.stray = (stray + lost) * unexplained / sum;
  lost *= unexplained / sum;
  header.lost = lost > sensing.jump ? lost : 0.0;
  if (sensing.learns_outliers) {
    Channel& channel = belief.channel[sensing.channel];
    channel.outliers += (header.stray - channel.outliers) / (channel.count + first_strays);
    channel.outliers = std::clamp(channel.outliers, fewest_strays, most_strays);
  }
  const double* last = is_known ? belief.modes[0].frame : found[0].frame;
  belief.modes = std::move(found);
  order(belief, Fixed<K>{}, last);
}

// The log of the density that the modes predict for one lobe.
template <long K>
double evidence(const Belief& belief, Lobe lobe, const Sensing& sensing) {
  const int ends = K == 2 && belief.symmetric ? 2 : 1;
  double sum = 1e-300;
  Modes found;
  Correction<K> correct(belief, sensing, found);
  for (int end = 0; end < ends; ++end) {
    for (const Mode& mode : belief.modes) {
      // No posterior is wanted, so the first estimate of the evidence serves.
      if (mode.weight > 1e-6) sum += mode.weight / ends * std::exp(correct(mode, lobe, INFINITY, false));
    }
    for (double& entry : lobe.matrix) entry = -entry;
  }
  return std::log(sum);
}

// The update by up to three residuals, rows . slot - values, that should be standard normal.
inline void observe(Belief& belief, long slot, const double* rows, long count) {
  Linear residuals(belief, count);
  for (long i = 0; i < count; ++i) {
    std::copy_n(rows + 4 * i, 3, residuals.rows + i * residuals.n + belief.rank + 3 * slot);
    residuals.constants[i] = -rows[4 * i + 3];
  }
  // The modes keep their weights: the companion is nearly the same in all of them.
  for (Mode& mode : belief.modes) {
    const Mode prior = std::exchange(mode, belief.own(mode));
    Quad *factors = quads(belief, belief.blocks()), *exponents = quads(belief, belief.blocks());
    absorb(belief, mode, residuals, {}, factors, exponents);
    reweigh(belief, mode, factors, exponents);
    gather(belief, mode);
    reshape(belief, mode, prior);
  }
}

}  // namespace hrdf
