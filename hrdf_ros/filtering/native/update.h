// Bayes' rule for a whole belief: its components, beside a part that is uniform.
#pragma once

#include "correction.h"

namespace hrdf {

// likelihood.py's Likelihood.
struct Likelihood {
  std::vector<LikelihoodComponent> terms;
  double log_uniform, outliers;
};

// A component of less weight keeps only its moments, where a noise set has given it many kernels.
constexpr double faint = 0.1;
// Components share their IMM's findings while none has this weight.
constexpr double leading = 0.2;
// An update counts as followed unless its nodes failed on this share of the posterior.
constexpr double least_unresolved = 0.2;
// A learned outlier share starts as if from so many measurements, follows so many, and stays here.
constexpr double first_outliers = 6.0, remembered_outliers = 300.0, fewest_outliers = 1e-4, most_outliers = 0.9;

// The turn from a component's mean to the nearest state that explains a likelihood component, as a rotation vector.
template <long K>
void innovation(const Component& component, const LikelihoodComponent& term, double* vector) {
  double state[4], y[K], axes[3 * K];
  term.anchor(component.frame, false, state);
  chart(component.frame, Fixed<K>{}, state, false, y);
  world_axes(component.frame, K, axes);
  const double chord = std::sqrt(dot(y, y, K)),
               scale = chord > 1e-8 ? 2.0 * std::asin(std::min(0.5 * chord, 1.0)) / chord : 1.0;
  for (int j = 0; j < 3; ++j) {
    vector[j] = 0.0;
    for (long a = 0; a < K; ++a) vector[j] += (K == 2 ? 1.0 : 4.0) * scale * y[a] * axes[3 * a + j];
  }
}

// Note a sensor's measurement. Returns whether it says anything of the noise.
inline bool hear(Channel& channel, const Likelihood& likelihood) {
  const LikelihoodComponent& term = likelihood.terms[0];
  if (channel.count == 0.0) channel.outliers = std::clamp(likelihood.outliers, fewest_outliers, most_outliers);
  channel.count = std::min(channel.count + 1.0, remembered_outliers);
  if (term.function) return false;
  channel.variance += (term.variance() - channel.variance) / std::min(channel.count, 20.0);
  return channel.errors.repeats.shows_noise();
}

// A function states no noise, yet the motion models' levels are in units of it. Its mean curvature stands in.
inline void hear_curvature(Belief& belief, long index, double precision) {
  Channel& channel = belief.channel[index];
  const double before = channel.variance > 0.0 ? 1.0 / channel.variance : precision;
  channel.variance =
      1.0 / std::max(before + (precision - before) / std::min(channel.count, 50.0), 1.0 / coarsest_noise);
}

// The components of a ring have all seen the same readings, and only their approximations differ. If each found its
// own motion and noise from those, some parts of the ring would win by chance. So they pool what they have found.
inline void share_models(Belief& belief) {
  const long size = 1 + 3 * belief.channels;
  Quad* means = quads(belief, belief.blocks() * size);
  std::fill_n(reinterpret_cast<double*>(means), 4 * belief.blocks() * size, 0.0);
  const auto each_value = [&](const Component& component, auto take) {
    each_block(belief, component, [&](ModelBlock block, long index) {
      for (long i = 0; i < size; ++i) take(index * size + i, i ? (&block.noise->ratio)[i - 1] : block.probability);
    });
  };
  double whole = 0.0;
  for (const Component& component : belief.components) whole += component.weight;
  for (const Component& component : belief.components) {
    each_value(component, [&](long i, Quad& value) { means[i] += component.weight / whole * value; });
  }
  for (Component& component : belief.components) {
    each_value(component = belief.own(component), [&](long i, Quad& value) { value = means[i]; });
    gather(belief, component);
  }
}

// A sensor sees either end of an axis.
inline void add_opposites(const Belief& belief, std::vector<LikelihoodComponent>& terms) {
  for (size_t i = 0, count = terms.size(); belief.rank == 2 && belief.symmetric && i < count; ++i) {
    LikelihoodComponent flipped = terms[i];
    for (double& entry : flipped.matrix) entry = -entry;
    terms.push_back(flipped);
  }
}

template <class R>
void update(Belief& belief, R k, Likelihood& likelihood, const UpdateOptions& options) {
  std::vector<LikelihoodComponent>& terms = likelihood.terms;
  constexpr long K = fixed_rank<R>;
  add_opposites(belief, terms);
  Header& header = belief.header;
  const bool is_known = belief.is_known(),
             teaches = belief.channels && hear(belief.channel[options.channel], likelihood);
  const double outliers = options.learns_outliers ? belief.channel[options.channel].outliers : likelihood.outliers;
  double lost = outliers ? std::max(header.lost, options.jump) : header.lost;
  const double log_inlier = std::log((1.0 - outliers) / terms.size());
  const double log_outlier = outliers ? std::log(outliers) + likelihood.log_uniform : -INFINITY;

  Correction<K> correction(belief, k, options, log_outlier);
  Components& found = correction.found;
  double nearest = INFINITY;
  for (size_t i = 0; is_known && i < belief.components.size(); ++i) {
    const Component& component = belief.components[i];
    for (const LikelihoodComponent& term : terms) {
      correction.add(component, term, std::log(component.weight) + log_inlier, teaches);
      if (i > 0 || !options.reports || term.function || !(correction.nis < nearest)) continue;
      header.nis = nearest = correction.nis;
      header.innovation_variance = correction.variance;
      if constexpr (K > 0) innovation<K>(component, term, header.innovation);
    }
  }
  correction.finish();
  if (terms[0].function && belief.channels && is_known)
    hear_curvature(belief, options.channel, correction.splitter.precision);
  // A measurement that the components explain gives no reason to look for the target elsewhere.
  const double log_found = lost ? std::log(lost * (1.0 - outliers)) + likelihood.log_uniform : -INFINITY;
  const auto is_unexplained = [&] {
    double explained = log_outlier;
    for (const Component& component : found) explained = log_add(explained, component.weight);
    return explained < likelihood.log_uniform + std::log(2.0);
  };
  if (lost &&
      (!is_known || (terms[0].function && header.lost > slight) || log_found - correction.top > std::log(slight) ||
       (correction.top < likelihood.log_uniform + std::log(2.0) && is_unexplained()))) {
    for (const LikelihoodComponent& term : terms)
      correction.add_uniform(belief.components[0], term, std::log(lost) + log_inlier, likelihood.log_uniform);
    correction.finish();
  }
  if (terms[0].function && belief.channels && !is_known)
    hear_curvature(belief, options.channel, correction.splitter.precision);
  const double top = correction.top;
  double sum = 0.0, known = 0.0;
  for (Component& component : found) sum += component.weight = std::exp(component.weight - top);
  if (found.empty() && !(is_known && outliers)) return void(header.log_evidence = -INFINITY);
  // The prior stays as far as the measurement may be an outlier, or could not be followed.
  const double unexplained = std::exp(log_outlier - top), followed = sum;
  const double unresolved =
      correction.splitter.unresolved > least_unresolved ? std::min(correction.splitter.unresolved, 0.5) : 0.0;
  for (size_t i = 0; unresolved && i < found.size(); ++i) found[i].weight *= 1.0 - unresolved;
  const double kept = unexplained + unresolved * followed;
  for (size_t i = 0; is_known && kept && i < belief.components.size(); ++i) {
    known += belief.components[i].weight;
    found.emplace_back(belief.components[i]).weight *= kept;
  }
  sum = (1.0 - unresolved) * followed + (known + lost) * kept;
  header.log_evidence = top + std::log(sum);
  if (!std::isfinite(header.log_evidence)) return void(header.log_evidence = -INFINITY);
  for (Component& component : found) {
    component.weight /= sum;
    if (component.count > 1 && component.weight < faint) belief.make_gaussian(component = belief.own(component, false));
  }
  header.outlier = (known + lost) * unexplained / sum;
  header.unresolved = unresolved;
  lost *= kept / sum;
  header.lost = lost > options.jump ? lost : 0.0;
  if (options.learns_outliers) {
    Channel& channel = belief.channel[options.channel];
    channel.outliers += (header.outlier - channel.outliers) / (channel.count + first_outliers);
    channel.outliers = std::clamp(channel.outliers, fewest_outliers, most_outliers);
  }
  const double* last = is_known ? belief.components[0].frame : found[0].frame;
  const bool was_simple = belief.components.size() <= usual_components;
  belief.components = std::move(found);
  // Outliers, mirrors and detections double the components at each step, but leave few that matter. A ring or a
  // spectrum leaves many, of which a faint one may yet win.
  Tidying how{correction.has_split};
  if (terms[0].has_peak() && (terms.size() > 4 || (was_simple && !correction.has_split))) how.faintest = 0.01;
  order(belief, k, last, how);
  if (belief.models > 2 && !terms[0].has_peak() && belief.components[0].weight < leading) share_models(belief);
}

// The log of the density that the components predict for one likelihood component.
template <long K>
double evidence(const Belief& belief, const LikelihoodComponent& stated, const UpdateOptions& options) {
  std::vector<LikelihoodComponent> terms{stated};
  add_opposites(belief, terms);
  Correction<K> correction(belief, {}, options, -INFINITY);
  double sum = std::log(1e-300);
  for (const LikelihoodComponent& term : terms) {
    for (const Component& component : belief.components) {
      if (component.weight <= 1e-6) continue;
      const double log_weight = std::log(component.weight / terms.size());
      // No posterior is wanted, so the first estimate of the evidence serves.
      if (!term.function) sum = log_add(sum, log_weight + correction.estimate(component, term));
      if (term.function) correction.add(component, term, log_weight, false);
    }
  }
  correction.finish();
  for (const Component& component : correction.found) sum = log_add(sum, component.weight);
  return sum;
}

}  // namespace hrdf
