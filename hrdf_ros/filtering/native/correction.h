// Bayes' rule for one mode and one lobe: in closed form where that is exact, or else by quadrature.
#pragma once

#include "members.h"
#include "posterior.h"
#include "site.h"

namespace hrdf {

// space.py's Sensing.
struct Sensing {
  long channel = -1;
  bool learns_noise = false, learns_outliers = false, reports = false;
  double jump = 0.0, least = 0.0;
  std::vector<Coupling> errors;
};

// Members that are less probable keep the linear update, however the lobe bends.
constexpr double least_member = 1e-3;

template <long K>
class Correction {
 public:
  double misfit = 0.0, variance = 0.0;  // Of the innovation under the mode's Gaussian.

  Correction(const Belief& belief, const Sensing& sensing, Modes& found)
      : belief_(belief), sensing_(sensing), found_(found) {}

  // Add the posterior's modes, with weights that sum to 1, and return the log evidence. If that is
  // below `least`, there need be none.
  double operator()(const Mode& mode, const Lobe& lobe, double least, bool teaches) {
    if (mode.bank) return banked(mode, lobe, least, teaches);
    if (mode.count > 1 && !sensing_.reports) return quadrature<K>(belief_, mode, lobe, least, deepest_split, found_);
    const Site<K> site = sited(mode, lobe);
    if (mode.count == 1 && site.log_evidence < least) return site.log_evidence;
    if (mode.count > 1 || !site.is_exact) return quadrature<K>(belief_, mode, lobe, least, deepest_split, found_);
    Mode& result = found_.emplace_back(belief_.gaussian(mode.frame, site.covariance));
    result.weight = 1.0;
    if (site.carriage == site.meridian) {
      double image[K], map[K * K];
      apply(site.covariance, K, k, site.north, image);
      const double kept = std::sqrt(std::min(open_variance / dot(site.north, image, K), 1.0));
      for (long a = 0; a < K * K; ++a) map[a] = (a / K == a % K) - (1.0 - kept) * site.north[a / K] * site.north[a % K];
      map_covariance(map, site.covariance, k, result.covariance);
    }
    keep_invertible(result.covariance, k);
    std::copy_n(result.covariance, K * K, result.kernel);
    site.carry(result, site.mean);
    return site.log_evidence;
  }

 private:
  static constexpr Fixed<K> k{};

  Site<K> sited(const Mode& mode, const Lobe& lobe) {
    const Site<K> site(mode, lobe);
    misfit = site.misfit;
    variance = site.spread * lobe.variance();
    return site;
  }

  // The position as the sensor sees it, which its lasting errors shift.
  Linear sight(const Mode& mode, const Lobe& lobe) const {
    Linear seen = position(belief_);
    if (sensing_.errors.empty()) return seen;
    double axes[3 * K], body[3], row[3];
    if (K == 2) std::copy_n(mode.frame + 3, 6, axes);
    if (K == 3) body_axes(mode.frame, K, axes);
    if (lobe.view == Lobe::sight) {
      seen_from(mode.frame, lobe.reference, body);
      for (long a = 0; a < K; ++a) cross(body, axes + 3 * a, row), std::copy_n(row, 3, axes + 3 * a);
    }
    for (const Coupling& error : sensing_.errors) seen.add(K, axes, error);
    return seen;
  }

  // A Gaussian at the mode's mean that is wide enough to hold what is seen.
  Mode envelope(const Mode& mode, const Linear& seen) const {
    Mode wider = belief_.gaussian(mode.frame, mode.covariance);
    if (sensing_.errors.empty()) return wider;
    std::fill_n(wider.covariance, K * K, 0.0);
    each_block(belief_, mode, [&](Quartet block, long) {
      const Projection<K> p(belief_, block, seen);
      for (long a = 0; a < K * K; ++a)
        wider.covariance[a] += total(block.probability * (p.covariance[a] + p.mean[a / K] * p.mean[a % K]));
    });
    return wider;
  }

  // One member's view, as a mode without a bank.
  Mode member(const Mode& mode, const Projection<K>& projection, int lane) const {
    double offset[K], covariance[K * K];
    projection.get(lane, offset, covariance);
    Mode single = belief_.gaussian(mode.frame, covariance);
    move_frame(single, offset);
    reshape(belief_, single, mode);
    return single;
  }

  double banked(const Mode& mode, const Lobe& stated, double least, bool teaches) {
    Lesson lesson;
    if (sensing_.learns_noise) {
      const long c = sensing_.channel;
      lesson = {c, expected(belief_, mode, [=](Quartet block) { return block.noise[c].ratio; }), teaches};
    }
    const Lobe lobe = sensing_.learns_noise ? stated.scaled(lesson.ratio) : stated;
    const Linear seen = sight(mode, lobe);
    Mode wider = envelope(mode, seen);
    Site<K> site = sited(wider, lobe);
    const bool is_varied = belief_.members > 2, is_far = site.misfit > 30.0;
    const bool is_plain = !is_varied && !sensing_.learns_noise && sensing_.errors.empty() && mode.count == 1;
    if (is_plain && site.log_evidence < least) return site.log_evidence;
    if (is_varied && is_far && !lobe.is_round() && site.carriage != site.meridian) {
      // Only the widest members can explain it, and they move all the way.
      for (long a = 0; a < K; ++a) wider.covariance[a * K + a] += 0.1;
      site = Site<K>(wider, lobe);
    }
    const bool is_linear =
        mode.count == 1 &&
        (site.is_exact || (belief_.members > 1 && ((K == 2 && lobe.is_round()) || (is_varied && is_far))));

    Linear residuals(belief_, site.rows);
    for (long row = 0; row < site.rows; ++row) {
      const double* slope = site.line.slope + row * K;
      residuals.constants[row] = site.line.offset[row] + dot(slope, seen.constants, K);
      for (long a = 0; a < K; ++a) {
        for (long j = 0; j < seen.n; ++j) residuals.rows[row * seen.n + j] += slope[a] * seen.rows[a * seen.n + j];
      }
    }
    Mode result = belief_.own(mode);
    Quad *factors = quads(belief_, belief_.blocks()), *exponents = quads(belief_, belief_.blocks());
    absorb(belief_, result, residuals, lesson, factors, exponents);
    if (!is_linear && belief_.members == 1) return integrated(mode, result, seen, lobe, least);
    if (!is_linear && least < INFINITY)
      integrate_members(mode, result, seen, lobe, lesson, site.log_scale, factors, exponents);
    const double log_evidence = site.log_scale + reweigh(belief_, result, factors, exponents);
    if (log_evidence < least) return log_evidence;
    if (site.carriage == site.meridian) limit_elevation(result, site.north);
    double offset[K];
    centre(belief_, result, offset);
    is_linear ? site.carry(result, offset) : move_frame(result, offset);
    belief_.make_gaussian(result);
    result.weight = 1.0;
    found_.push_back(result);
    return log_evidence;
  }

  // A single member keeps the humps and the shape that the quadrature finds.
  double integrated(const Mode& mode, const Mode& taught, const Linear& seen, const Lobe& lobe, double least) {
    const size_t first = found_.size();
    const Mode single = member(mode, Projection<K>(belief_, Quartet(belief_, mode, 0), seen), 0);
    const double log_evidence = quadrature<K>(belief_, single, lobe, least, deepest_split, found_);
    for (size_t i = first; i < found_.size(); ++i) {
      const Mode part = std::exchange(found_[i], belief_.own(taught));
      inherit<K>(belief_, found_[i], mode, seen, part);
    }
    return log_evidence;
  }

  void integrate_members(const Mode& mode, Mode& result, const Linear& seen, const Lobe& lobe, Lesson lesson,
                         double log_scale, Quad* factors, Quad* exponents) {
    each_block(belief_, mode, [&](Quartet prior, long index) {
      const Projection<K> projection(belief_, prior, seen);
      for (int lane = 0; lane < 4; ++lane) {
        if (prior.probability[lane] < least_member || belief_.table[index].trusting[lane]) continue;
        const Lobe own =
            lesson.channel < 0 ? lobe : lobe.scaled(prior.noise[lesson.channel].ratio[lane] / lesson.ratio);
        Modes parts;
        exponents[index][lane] =
            quadrature<K>(belief_, member(mode, projection, lane), own, -INFINITY, 0, parts) - log_scale;
        factors[index][lane] = 1.0;
        if (parts.empty()) continue;
        double offset[K], turn[K * K], covariance[K * K];
        relate(mode.frame, parts[0].frame, k, belief_.symmetric, offset, turn);
        map_covariance(turn, parts[0].covariance, k, covariance);
        projection.carry_over(prior, Quartet(belief_, result, index), lane, offset, covariance);
      }
    });
  }

  // An elevation that nothing measures is no wider than on a uniform sphere, and does not drift.
  void limit_elevation(Mode& mode, const double* north) const {
    each_block(belief_, mode, [&](Quartet block, long) {
      const Quad along = north[0] * north[0] * block(0, 0) + 2.0 * north[0] * north[1] * block(0, 1) +
                         north[1] * north[1] * block(1, 1);
      const Quad lost = 1.0 - root(open_variance / larger(along, Quad{} + open_variance));
      block.transform([&](Quad* z, long s) {
        const Quad cut = lost * (north[0] * z[0] + north[1] * z[s]);
        z[0] -= north[0] * cut;
        z[s] -= north[1] * cut;
      });
    });
  }

  const Belief& belief_;
  const Sensing& sensing_;
  Modes& found_;
};

}  // namespace hrdf
