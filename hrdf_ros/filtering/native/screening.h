// Where the error models meet the filter: before a step, and in its answer.
#pragma once

#include "update.h"

namespace hrdf {

// A lasting error's variance rests on few independent values, so its upper quartile or so is given.
constexpr double lasting_margin = 1.7;
// A value that has never changed may be rounded as coarsely as this share of its stated variance.
constexpr double unseen_rounding = 0.05;

// What a likelihood component measured, as a unit vector in the body's frame.
inline Quad measured_point(const LikelihoodComponent& term) {
  if (term.view == LikelihoodComponent::turn)
    return Quad{term.reference[0], term.reference[1], term.reference[2], term.reference[3]};
  double seen[3] = {term.measured[0], term.measured[1], term.measured[2]}, body[3];
  if (term.shape != LikelihoodComponent::vector) {
    const double level = std::cos(seen[1]);
    seen[2] = std::sin(seen[1]), seen[1] = level * std::sin(seen[0]), seen[0] = level * std::cos(seen[0]);
  }
  multiply(seen, 1, Fixed<3>{}, term.matrix, body);
  return Quad{body[0], body[1], body[2], 0.0};
}

// A direction is most often rounded as angles, also where it is given as a vector.
inline Quad angles_of(const LikelihoodComponent& term, const Quad& point) {
  if (term.shape != LikelihoodComponent::vector) return Quad{term.measured[0], term.measured[1]};
  return Quad{std::atan2(point[1], point[0]), std::asin(std::clamp(point[2], -1.0, 1.0))};
}

// Repeats of a first value have favoured the still models, on no real evidence.
inline void reopen_models(Belief& belief) {
  double sum = 0.0;
  for (long index = 0; index < belief.blocks(); ++index) {
    sum += total(belief.table[index].prior * belief.table[index].first);
  }
  for (Component& component : belief.components) {
    each_block(belief, component = belief.own(component), [&](ModelBlock block, long index) {
      block.probability = belief.table[index].prior * belief.table[index].first / sum;
    });
    gather(belief, component);
  }
}

// What a noise level has learned is void once the readings are taken another way, if it is above `most`.
inline void relearn_noise(Belief& belief, long channel, double most) {
  for (Component& component : belief.components) {
    each_block(belief, component = belief.own(component), [&](ModelBlock block, long) {
      Noise& noise = block.noise[channel];
      noise.count =
          noise.ratio * belief.channel[channel].variance > most ? smaller(noise.count, Quad{} + 2.0) : noise.count;
    });
  }
}

// Show a step's reading to its sensor's error model. Returns whether the filter is to take it.
// `dt` becomes the time step by the sensor's own clock.
inline bool screen(Belief& belief, const Likelihood& likelihood, const UpdateOptions& options, bool turns, double& dt) {
  for (long c = 0; c < belief.channels; ++c) {
    belief.channel[c].errors.since += dt;
    // A turning body moves the readings in ways that only the filter knows.
    if (turns || !belief.is_known()) belief.channel[c].errors.interrupt();
  }
  if (likelihood.terms.empty() || !belief.channels) return !likelihood.terms.empty();
  const LikelihoodComponent& term = likelihood.terms[0];
  if (term.function) return true;
  Channel& channel = belief.channel[options.channel];
  ErrorModel& errors = channel.errors;
  // A quaternion moves by half the angle of its rotation.
  const bool is_turn = term.view == LikelihoodComponent::turn,
             has_sign = !is_turn && !(belief.symmetric && belief.rank == 2);
  Quad point = (is_turn ? 2.0 : 1.0) * measured_point(term);
  if (!has_sign && total(point * errors.last) < 0.0) point = -point;
  const Quad one{0.0, 0.0, 0.0, 1.0 * !is_turn};
  errors.repeats.add(is_turn ? point : angles_of(term, point), kept_ratios(point + one, errors.last + one));
  const bool is_alone = belief.channels == 1, is_auto = belief.models > 2 && options.learns_noise;
  const bool is_second = errors.repeats.changes == 2.0 && errors.repeats.run == 0.0;
  if (is_auto && is_alone && is_second && channel.count > 1.0 && belief.is_known()) reopen_models(belief);
  // One of several targets learns no outlier share, and its readings are only probably its own.
  errors.is_active = is_auto && options.learns_outliers;
  // A scan's detections are alternatives. They come after a prediction of their own, or several at once.
  const bool is_single = likelihood.terms.size() == 1 && (dt > 0.0 || !is_alone || !belief.is_known());
  errors.is_ignored = errors.is_active && is_single && belief.is_known() && errors.repeats.is_stale();
  if (errors.is_ignored || !errors.is_active || !is_single) return errors.last = point, !errors.is_ignored;
  const bool was_even = errors.clock.is_even, had_echo = errors.clusters.heard > 0.0;
  const double added = errors.add(point, term.variance());
  if (is_alone && dt > 0.0 && added != 0.0) {
    errors.clock.shift += std::max(added, -dt);
    dt += std::max(added, -dt);
  }
  if (was_even != bool(errors.clock.is_even)) relearn_noise(belief, options.channel, 0.5 * errors.clock.variance);
  if (had_echo != (errors.clusters.heard > 0.0)) relearn_noise(belief, options.channel, errors.clusters.spread);
  return !errors.is_ignored;
}

// After an update, show its reading to the spectrum. A lasting error that is stated is in the linear state.
inline void review(Belief& belief, const Likelihood& likelihood, const UpdateOptions& options) {
  if (!belief.channels || belief.header.outlier > 0.5 || !options.errors.empty() || likelihood.terms[0].function)
    return;
  ErrorModel& errors = belief.channel[options.channel].errors;
  Quad point = errors.last;
  if (likelihood.terms.size() > 1 && belief.rank == 2) {
    const double* x = belief.components[0].frame;
    const Quad mean{x[0], x[1], x[2]};
    for (const LikelihoodComponent& term : likelihood.terms) {
      if (total((measured_point(term) - point) * mean) > 0.0) point = measured_point(term);
    }
  }
  if (errors.is_active) errors.accept(point, likelihood.terms[0].rows());
}

// The variance per axis, in rad^2, of the error that no average takes away: of each sensor by its weight.
// Of two filters that run towards each other, the one with more readings knows better what lasts.
inline double lasting_variance(const Belief& belief, const Belief& other) {
  double sum = 0.0, weights = 0.0;
  for (long c = 0; belief.models > 2 && c < belief.channels; ++c) {
    const ErrorModel &own = belief.channel[c].errors, &its = other.channel[c].errors;
    if (!belief.channel[c].count) continue;
    const ErrorModel& better = own.octaves.count() < its.octaves.count() ? its : own;
    const ErrorModel& varied = own.repeats.changes < its.repeats.changes ? its : own;
    const bool is_stuck = varied.repeats.changes == 1.0 && varied.is_active;
    const double rounding = is_stuck ? unseen_rounding * belief.channel[c].variance : varied.repeats.variance;
    const double bias = std::max(own.clusters.bias(), its.clusters.bias());
    const double variance = std::max({lasting_margin * better.lasting, varied.is_active * rounding, bias});
    if (belief.channels == 1) return variance;
    const double ratio = expected(belief, belief.components[0], [=](ModelBlock block) { return block.noise[c].ratio; });
    const double weight = 1.0 / (ratio * belief.channel[c].variance);
    sum += weight * weight * variance, weights += weight;
  }
  return sum ? sum / (weights * weights) : 0.0;
}

// Add that to an estimate. It may be a tremor of the target instead, so the point stays.
inline void widen_estimate(Belief& belief, double* summary, double variance) {
  if (!(variance > 0.0)) return;
  const long d = belief.rank + 1;
  if (d == 4) variance *= 0.25;
  for (long a = 0; a < d * d; ++a) summary[d + a] += variance * ((a / d == a % d) - summary[a / d] * summary[a % d]);
  const double quantile = d == 3 ? 5.991 : 7.815;  // Of the chi-squared distribution, at 95%.
  double& radius = belief.header.radius;
  radius = std::min(std::sqrt(radius * radius + quantile * variance), belief.symmetric ? 0.5 * pi : pi);
}

}  // namespace hrdf
