// The filter's estimate, written into the header of a belief.
#pragma once

#include "smoother.h"

namespace hrdf {

// The arc that holds 95% of a (d, d) covariance, by the Wilson-Hilferty approximation of chi-squared.
inline double arc_of(const double* covariance, int d) {
  double trace = 1e-300, squares = 0.0;
  for (int j = 0; j < d; ++j) trace += covariance[j * (d + 1)];
  for (int j = 0; j < d * d; ++j) squares += square(covariance[j]);
  const double deviation = std::sqrt(2.0 * squares) / (3.0 * trace),
               root = 1.0 - square(deviation) + 1.6449 * deviation;
  return std::sqrt(trace * root * root * root);
}

// The variance per level axis of the errors that last, and that no state holds: a mounting that is askew, a clock
// that is off, a long acceleration. Nothing shows them, so they are judged by things that go with them.
inline double lasting_variance(const Filter& filter, const Parameters& model) {
  const Gaussian& state = filter.leader;
  double offset = square(model.per_offset) * state.vector(OFFSET).squared();
  for (int j = OFFSET; j < OFFSET + 3; ++j) offset += state.covariance[j][j] / 3.0;
  // A young track cannot yet tell the velocity that it began with from a tilt.
  const double young = 6.0 * state.sway / square(gravity * (filter.age + 1.0));
  const double own = young + square(model.own_error) + square(model.per_correction) * filter.mean_correction +
                     offset / square(gravity) +
                     square(model.per_travel) * std::min(square(state.mean[TRAVEL]) + square(state.mean[TRAVEL + 1]),
                                                         square(3.5 * model.travel));
  return filter.unit ? own / (1.0 + own * filter.aided) : 0.0;
}

// The covariance of the error as a turn about the still frame's axes. `pending` is the share of the open block's
// noise that the marginal lacks.
inline Matrix error_covariance(const Filter& filter, const Marginal& state, double pending, bool is_smoothed,
                               const Parameters& model) {
  const auto& p = state.covariance;
  const double k = 1.0 / Vector{state.mean[0], state.mean[1], state.mean[2]}.norm();
  const bool is_assumed = !filter.is_headed && p[3][3] > 0.5 * unknown_heading;
  // The turn that levels a gravity of (x, y, g) is (y, -x) / g.
  Matrix result{{{k * k * p[1][1], -k * k * p[0][1], k * p[1][3]},
                 {-k * k * p[0][1], k * k * p[0][0], -k * p[0][3]},
                 {k * p[1][3], -k * p[0][3], std::max(p[3][3] - is_assumed * unknown_heading, 0.0)}}};
  // The process noise is generous, to suit a poor gyro too. Once the tilt has settled, its corrections say more.
  const double tilt = result.columns[0].x + result.columns[1].y;
  const double unsettled = std::max(tilt / (tilt + square(2.0 * model.settled_tilt)),
                                    1.0 - (filter.age - filter.upset) / Filter::correction_memory);
  const double kept = std::sqrt(model.trust + (1.0 - model.trust) * unsettled);
  for (int j = 0; j < 2; ++j) {
    result.columns[j] = result.columns[j] * kept;
    for (Vector& column : result.columns) column[j] *= kept;
  }
  const double lasting = lasting_variance(filter, model), seconds = filter.block.seconds;
  const Matrix axes = filter.attitude.matrix();
  const double more = square(model.other_error) + 1e-12 +
                      pending * (square(model.walk) * seconds + filter.leader.covariance[BIAS][BIAS] * square(seconds));
  for (int j = 0; j < 3; ++j) {
    result.columns[j] += filter.block.turn_noise.columns[j] * pending + unit_vectors[j] * (more + (j < 2) * lasting);
    result.add(axes.columns[j] * filter.gyro.passing_variance(j, model.delay), axes.columns[j]);
  }
  if (filter.outdone && !is_smoothed) {  // The rival may be right.
    const Vector up = filter.rival.vector(GRAVITY), tilt{k * up.y, -k * up.x};
    const Vector gap = tilt + vertical * (filter.rival.mean[HEADING] - filter.leader.mean[HEADING]);
    result.add(gap * (0.5 * filter.outdone / (filter.outdone + 1.0)), gap);
  }
  if (const double scale = M_PI / std::sqrt(result.columns[2].z); scale < 1.0) {
    result.columns[2] = result.columns[2] * scale;
    for (Vector& column : result.columns) column.z *= scale;
  }
  return result;
}

// Write the estimate: the smoothed one if there is a span, and otherwise the filter's.
inline void report(const Filter& filter, const Span* span, const Parameters& model, double* header) {
  const double share = span && span->seconds ? std::min(filter.block.seconds / span->seconds, 1.0) : 0.0;
  const Marginal state = span ? span->at(share) : Marginal(filter.leader);
  Quaternion still = filter.ahead(model.delay, model) * model.mounting.inverse(), heading = filter.heading;
  if (span) {
    still = Quaternion::levelling({state.mean[0], state.mean[1], state.mean[2]}) * still;
    heading = model.world * Quaternion::exp(vertical * state.mean[HEADING]);
  }
  const int d = int(model.dimension);
  const Vector body_rate = model.mounting * filter.rate;
  double *point = header + int(model.point_at), *covariance = point + d;
  Vector rate, slopes[4];  // How each of the point's coordinates moves with a turn about the still frame's axes.
  if (d == 4) {
    const Quaternion q = heading * still;
    point[0] = q.v.x, point[1] = q.v.y, point[2] = q.v.z, point[3] = q.w;
    for (int j = 0; j < 3; ++j) {
      const Quaternion moved = heading * Quaternion{unit_vectors[j] * 0.5, 0.0} * still;
      slopes[0][j] = moved.v.x, slopes[1][j] = moved.v.y, slopes[2][j] = moved.v.z, slopes[3][j] = moved.w;
    }
    rate = q * body_rate;
  } else {
    const Matrix axes = still.matrix();
    for (int j = 0; j < 3; ++j) point[j] = axes.columns[j].z, slopes[j] = axes.columns[j].cross(vertical);
    // A direction turns against the body, and a turn about itself does not move it.
    const Vector up{point[0], point[1], point[2]};
    rate = up * up.dot(body_rate) - body_rate;
  }
  const Matrix error = error_covariance(filter, state, 1.0 - share, span, model);
  for (int i = 0; i < d; ++i) {
    const Vector row = error * slopes[i];
    for (int j = 0; j <= i; ++j) covariance[i * d + j] = covariance[j * d + i] = row.dot(slopes[j]);
  }
  for (int j = 0; j < 3; ++j) header[int(model.rate_at) + j] = rate[j];
  header[int(model.radius_at)] = std::min(arc_of(covariance, d), model.widest);
}

}  // namespace hrdf
