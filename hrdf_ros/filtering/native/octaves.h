// A sensor's readings as a spectrum in octave bands, and the error that lasts, as that spectrum shows it.
//
// Band j is a high divided difference of the means of 2^j readings: a wavelet variance (Percival
// and Walden), in which a smooth path leaves nothing. Spectra are compared by Whittle's likelihood.
#pragma once

#include <utility>

#include "space.h"

namespace hrdf {

constexpr int bands = 8, most_taps = 5;

// A fourth difference leaves less of a quick path; a third reaches lower frequencies with as many readings.
constexpr int taps(int band) { return band < 4 ? 5 : 4; }

// One step of a running median of positive values, quick at first. `count` is how many there have been.
inline double towards_median(double median, double value, double count) {
  const double factor = 1.0 + std::max(0.08, 4.0 / count);
  return value > median ? median * factor : median / factor;
}

// One hypothesis about the readings: white noise of variance 1, and something else.
struct Hypothesis {
  double precision[bands], log_variance[bands];
  double lasting;  // The variance of its Gauss-Markov error.
  double log_prior;
  double log_motion;  // The log odds that a smooth motion fills the lowest bands as well.
  double steepness;   // The nats that it pays if that motion's spectrum is no steeper than a walk's.
  int fewest_bands;   // It claims nothing that fewer than so many would not show.
};

// The variance in each band of a process with this (generalised) covariance function of the lag.
template <class Covariance>
std::vector<double> band_variances(Covariance covariance) {
  // The autocorrelations of a third and of a fourth difference.
  constexpr double differences[2][most_taps] = {{20.0, -15.0, 6.0, -1.0}, {70.0, -56.0, 28.0, -8.0, 1.0}};
  std::vector<double> variances(bands);
  for (int j = 0, size = 1; j < bands; ++j, size *= 2) {
    const double* overlaps = differences[taps(j) - 4];
    for (int blocks = 1 - taps(j); blocks < taps(j); ++blocks) {
      for (int rest = 1 - size; rest < size; ++rest) {
        const double pairs = (1.0 - std::abs(rest) / double(size)) * overlaps[std::abs(blocks)] / overlaps[0];
        variances[j] += pairs * covariance(std::abs(double(blocks * size + rest)));
      }
    }
  }
  return variances;
}

// The longer an error lasts and the weaker it is, the more it looks like a target's random walk, and
// the less prior it gets. docs/auto.md gives the price of that line on either side.
inline std::vector<Hypothesis> make_hypotheses() {
  std::vector<Hypothesis> all;
  const auto add = [&](const std::vector<double>& shape, double level, bool lasts, double prior, double motion) {
    Hypothesis& each = all.emplace_back(Hypothesis{{}, {}, lasts * level, prior, motion, 0.0, lasts ? bands + 1 : 1});
    for (int j = bands - 1; j >= 0; --j) {
      each.precision[j] = 1.0 / (1.0 + level * shape[j]);
      each.log_variance[j] = -std::log(each.precision[j]);
      // One raised band may be where the motion begins, so it takes two.
      if (lasts && 1.0 + level * shape[j] > 2.0 * (1.0 + level * shape[0])) each.fewest_bands = j + 2;
    }
  };
  const auto walk = band_variances([](double lag) { return -0.5 * lag; });
  const auto rate_walk = band_variances([](double lag) { return lag * lag * lag / 12.0; });
  add(walk, 0.0, false, 1.0, 0.0);
  for (double level = 256.0; level > 1e-5; level /= 4.0) add(rate_walk, level, false, -3.0, 0.0);
  // Steps are variances in units of the white noise's. The first stands for no white noise at all.
  const double steps[] = {1e3, 10.0, 3.0, 1.0, 0.4, 0.16, 0.06, 0.025, 0.01, 0.004, 0.0016, 6e-4, 2e-4};
  for (const double step : steps) add(walk, step, false, -1.5, -5.0);
  for (double time = 1.5; time < 50.0; time *= 2.0) {
    const auto markov = band_variances([=](double lag) { return std::exp(-lag / time); });
    for (const double step : steps) {
      const double prior = step == steps[0] ? -time / 22.0 : -time / 12.0 - 0.5 + std::min(std::log(step), 0.0);
      if (step * time < 0.6 || step < 0.02) continue;
      add(markov, 0.5 * step * time, true, prior, 0.0);
      all.back().steepness = step == steps[0] ? 0.5 : 2.0;
    }
  }
  return all;
}

struct Octaves {
  struct Band {
    Quad points[most_taps];  // The last block means, the newest first.
    double times[most_taps];
    double blocks, variance;
  };
  Band band[bands];
  double median;  // Of the finest band's squares.

  long count() const { return long(band[0].blocks); }

  // Take a point in. `axes` is how many are measured, and a square of `least` is never too large.
  void add(Quad point, double time, long axes, double least) {
    for (int j = 0; j < bands; ++j) {
      Band& own = band[j];
      for (int i = most_taps - 1; i > 0; --i) own.points[i] = own.points[i - 1], own.times[i] = own.times[i - 1];
      own.points[0] = point, own.times[0] = time;
      if (++own.blocks >= taps(j)) {
        const double square = difference(j) * (1 << j) / axes;
        own.variance += (square - own.variance) / outputs(j);
        if (j == 0) median = count() == taps(0) ? square : towards_median(median + 1e-30, square, count());
        // A spectrum is of one level of noise, with no jump or outlier in it.
        const double most = std::max(100.0 * median, 10.0 * least);
        if (j == 0 && count() > 12 && !(square < most && 12.0 * own.variance < most)) return void(*this = Octaves{});
      }
      if (long(own.blocks) % 2) break;
      point = 0.5 * (point + own.points[1]), time = 0.5 * (time + own.times[1]);
    }
  }

  // The posterior mean of a lasting error's variance per axis, if one is likelier than not; else zero.
  double lasting(long axes) const {
    static const std::vector<Hypothesis> hypotheses = make_hypotheses();
    double freedom[bands], unexplained[bands + 1] = {}, walk_like[bands], steepest = 0.0;
    int filled = 0;
    while (filled < bands && band[filled].blocks >= taps(filled) && band[filled].variance > 0.0) ++filled;
    for (int j = filled - 1; j >= 0; --j) {
      // Neighbouring differences overlap; and no band is exactly as the nearest hypothesis has it.
      const double count = axes * (0.6 + 0.4 * outputs(j));
      freedom[j] = count / (1.0 + count / 300.0);
      // A band that the motion fills has a variance of its own, at the price of an Occam factor.
      unexplained[j] = unexplained[j + 1] - 0.5 * freedom[j] * std::log(band[j].variance);
      unexplained[j] -= 0.5 * std::log1p(10.0 * freedom[j]);
      // A smooth motion's spectrum is steeper than a walk's, whose variance grows fourfold with each band.
      walk_like[j] = steepest < 4.0 * band[j].variance ? -1.0 : 0.0;
      steepest = 0.25 * std::max(steepest, band[j].variance);
    }
    double top = -INFINITY, odds[2] = {}, moment = 0.0;
    for (const Hypothesis& each : hypotheses) {
      double count = 0.0, sum = 0.0, logs = 0.0;
      for (int j = 0; j < filled; ++j) {
        count += freedom[j], logs += freedom[j] * each.log_variance[j];
        sum += freedom[j] * band[j].variance * each.precision[j];
        if (j + 1 < each.fewest_bands) continue;
        const double white = sum / count, variance = white * each.lasting;
        double score = each.log_prior - variance / usual_error - 0.5 * (count * std::log(white) + logs);
        if (j + 1 < filled) score += each.log_motion + unexplained[j + 1] + each.steepness * walk_like[j];
        if (score < top - 12.0) continue;
        const double weight = std::exp(-std::abs(score - top));
        if (score > top) odds[0] *= weight, odds[1] *= weight, moment *= weight;
        odds[variance > 0.0] += score > top ? 1.0 : weight;
        moment += (score > top ? 1.0 : weight) * variance;
        top = std::max(top, score);
      }
    }
    return odds[1] > odds[0] ? moment / odds[1] : 0.0;
  }

 private:
  // The mean of the prior for a lasting error's variance, in rad^2. What swings much wider is a target.
  static constexpr double usual_error = 0.13 * 0.13;

  // The spectrum follows the last 4,096 readings or so.
  double outputs(int j) const { return std::min(band[j].blocks - (taps(j) - 1), double(4096 >> j)); }

  // The squared divided difference along the sphere, scaled so that white noise keeps its variance.
  double difference(int j) const {
    const Band& own = band[j];
    const int count = taps(j);
    Quad sum{};
    double norm = 0.0;
    for (int i = 0; i < count; ++i) {
      double product = 1.0;
      for (int other = 0; other < count; ++other) product *= other == i ? 1.0 : own.times[i] - own.times[other];
      const double weight = 1.0 / product;
      sum += weight * (own.points[i] - own.points[2]), norm += weight * weight;
    }
    const Quad middle = own.points[(count - 1) / 2] + own.points[count / 2];
    const double radial = j ? total(sum * middle) : 0.0;  // The finest band must show a jump to the far side.
    return (total(sum * sum) - radial * radial / (total(middle * middle) + 1e-9)) / norm;
  }
};

}  // namespace hrdf
