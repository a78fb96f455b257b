// Bayes' rule for the components of a belief and of a likelihood: in closed form where that is exact, and otherwise
// by splitting.
#pragma once

#include "predict.h"
#include "regression.h"
#include "linear_update.h"
#include "splitting.h"

namespace hrdf {

// state.py's UpdateOptions.
struct UpdateOptions {
  long channel = -1;
  bool learns_noise = false, learns_outliers = false, reports = false;
  double jump = 0.0, least = 0.0;
  std::vector<Coupling> errors;
};

// A term this far below the greatest, in nats, would be dropped anyway.
inline const double hopeless = std::log(least_probability) - 3.0;
// One this far below takes the closed form however the likelihood bends.
constexpr double faint_term = -12.0;
// A Gaussian of more variance than this spills over the rim of its chart.
constexpr double widest_in_chart = 0.5;
// Kernels are one Gaussian if their posterior has at most this many times the variance that each of them has.
constexpr double coarsest = 3.0;

// K is the rank of a direction or a quaternion. For any other it is 0, and the likelihood is a function.
template <long K>
class Correction {
 public:
  using Rank = std::conditional_t<K == 0, long, Fixed<K>>;

  Components found;                  // The posterior's components. Their weights are logarithms.
  double top;                        // The greatest of those, and of what else the belief will hold.
  double nis = 0.0, variance = 0.0;  // Of the last innovation under a component's Gaussian.
  bool has_split = false;
  Splitter<Rank> splitter;

  Correction(const Belief& belief, Rank rank, const UpdateOptions& options, double log_rest)
      : top(log_rest), splitter(belief, rank), belief_(belief), options_(options), k(rank) {}

  // Add a weighted component times a likelihood component. What needs splitting waits for `finish`.
  void add(const Component& component, const LikelihoodComponent& term, double log_weight, bool teaches) {
    if constexpr (K > 0) {
      if (!term.function && component.count == 1) return add_gaussian(component, term, log_weight, teaches, false);
      if (!term.function && !component.imm && term.has_peak() && add_kernels(component, term, log_weight)) return;
      if (!term.function && options_.reports) linear_update(component, term);
    }
    if (component.count == 1) return defer(component, term, log_weight, false);
    const std::pair whole{nis, variance};
    for (const Component& part : gaussians_of(belief_, k, component))
      add(part, term, log_weight + std::log(part.weight / component.weight), teaches);
    std::tie(nis, variance) = whole;
  }

  // Add a uniform prior, whose linear state is that of `like`. A likelihood with a residual is weighed as if its mean
  // over the sphere were `log_uniform`.
  void add_uniform(const Component& like, const LikelihoodComponent& term, double log_weight, double log_uniform) {
    if constexpr (K > 0) {
      if (!term.function && term.view != LikelihoodComponent::sight && term.shape <= LikelihoodComponent::azimuth) {
        const double origin[4] = {K == 2, 0.0, 0.0, 1.0};
        double anchor[4];
        term.anchor(origin, true, anchor);
        Component flat = seed(like, anchor, term.has_peak() ? 100.0 : open_variance, true);
        return add_gaussian(flat, term, log_weight + log_uniform, false, true);
      }
      if (K == 2 && term.shape == LikelihoodComponent::azimuth_function) return add_meridians(like, term, log_weight);
    }
    spread_out(like, term, log_weight, true);
  }

  // The log evidence of a likelihood component with a residual, to first order.
  double estimate(const Component& component, const LikelihoodComponent& term) {
    if (component.imm) return kalman(component, linearized(component, term, false), INFINITY);
    const LinearUpdate<K> update(component, term);
    return component.count == 1 ? update.log_evidence : sketched(component, update).log_evidence;
  }

  // Split what has been waiting, and add its posterior.
  void finish() {
    for (const Cover& cover : std::exchange(covers_, {})) add_cover(cover);
    if (waiting_.empty()) return;
    has_split = true;
    splitter.run(top);
    double total = top;
    for (const Task& task : splitter.tasks) {
      for (const Gaussian& part : task.posterior) total = std::max(total, part.weight);
    }
    double whole = std::exp(top - total);
    for (Task& task : splitter.tasks) {
      for (Gaussian& part : task.posterior) whole += part.weight = std::exp(part.weight - total);
    }
    for (const Waiting& each : std::exchange(waiting_, {})) {
      const Task& task = splitter.tasks[each.task];
      if constexpr (K > 0) {
        if (task.keeps_pieces) {
          update_pieces(each, task);
          continue;
        }
      }
      const Gaussians groups = simplified(belief_.arena, k, task.posterior, whole, false);
      if constexpr (K > 0) {
        if (each.component.imm) update_models(each, groups, total);
      }
      for (size_t i = 0; !each.component.imm && i < groups.size(); ++i) {
        const Gaussian& group = groups[i];
        Component result = task.meridian.holds ? belief_.gaussian(task.frame, group.covariance)
                                               : component_at(belief_, k, task.frame, group);
        if (task.meridian.holds) task.meridian.limit(belief_, result), task.meridian.carry(result, group.mean);
        keep(result, total + std::log(group.weight));
      }
    }
    splitter.tasks.clear();
  }

 private:
  // A component whose task has yet to run. Its IMM's wide models have the tasks that follow.
  struct Waiting {
    Component component;
    size_t task;
    double log_weight;
    LikelihoodComponent stated;
    bool teaches;
    std::vector<long> wide;
  };

  // What is spread over the lattice for one likelihood component: copies of a seed, weighted in units of e^log_weight.
  struct Cover {
    const LikelihoodComponent* term;
    Component seed;
    double log_weight;
    std::vector<double> weights;
  };

  // A likelihood component as a component's linear state sees it.
  struct Linearized {
    NoiseLearning learning;
    LikelihoodComponent term;  // With the noise that has been learned.
    Linear seen;
    Component envelope;
    LinearUpdate<K> update;
  };

  void keep(Component result, double log_weight) {
    std::copy_n(result.covariance, k * k, result.kernel);
    top = std::max(top, result.weight = log_weight);
    found.push_back(result);
  }

  LinearUpdate<K> linear_update(const Component& component, const LikelihoodComponent& term) {
    const LinearUpdate<K> update(component, term);
    nis = update.nis;
    variance = update.spread * term.variance();
    return update;
  }

  void keep_closed_form(const Component& component, const LinearUpdate<K>& update, const double* mean,
                        const double* covariance, double log_weight) {
    Component result = belief_.gaussian(component.frame, covariance);
    if (update.meridian.holds) update.meridian.limit(belief_, result);
    keep_invertible(result.covariance, k);
    update.carry(result, mean);
    keep(result, log_weight);
  }

  // `is_flat` leaves the evidence out: the weight is then that of the posterior.
  void add_gaussian(const Component& component, const LikelihoodComponent& term, double log_weight, bool teaches,
                    bool is_flat) {
    if (component.imm) return add_with_imm(component, term, log_weight, teaches, is_flat);
    const LinearUpdate<K> update = linear_update(component, term);
    if (is_flat) log_weight -= update.log_evidence;
    const double log_term = log_weight + update.log_evidence;
    if (log_term < top + hopeless) return;
    if (update.is_exact || log_term < top + faint_term)
      return keep_closed_form(component, update, update.mean, update.covariance, log_term);
    if (!term.has_peak()) return defer(component, term, log_weight, false);
    if (trace(update.covariance, k) > widest_in_chart && is_wide(component)) {
      // A Gaussian of variance 100 has a density of 1 / (200 pi) at its middle.
      if (is_flat) log_weight += std::log((K == 2 ? 4.0 * pi : 2.0 * pi * pi) / std::pow(200.0 * pi, 0.5 * K));
      return defer(component, term, log_weight, false);
    }
    if (dot(update.mean, update.mean, K) < 1.0 &&
        add_bearing(component, term, update, update.mean, update.covariance, log_term))
      return;
    // The nodes start on the closed form's posterior, in the chart about it, where that is least distorted.
    Component start = belief_.own(component);
    move_frame(start, update.mean);
    for (int round = 0; round < 2; ++round) {
      const LinearUpdate<K> again(start, term);
      if (again.spread > 100.0) move_frame(start, again.mean);
      if (round == 0 && again.spread > 100.0) continue;
      std::copy_n(again.covariance, K * K, start.covariance);
      break;
    }
    double factor[K * K];
    const double origin[K] = {};
    cholesky(start.covariance, k, least_variance, factor);
    waiting_.push_back({component, splitter.tasks.size()});
    Quadratic& prior =
        splitter.add({start.frame, term, component}, origin, start.covariance, log_weight + log_determinant(factor, k));
    for (long a = 0; a < K; ++a) prior.curvature[a * K + a] = 1.0;
  }

  bool add_bearing(const Component& component, const LikelihoodComponent& term, const LinearUpdate<K>& update,
                   const double* mean, const double* covariance, double log_term) {
    if constexpr (K == 2) {
      const Gaussian result{1.0, belief_.arena.copy(mean, K), belief_.arena.copy(covariance, K * K)};
      if (!integrate_bearing(component.frame, term, update, result.mean, result.covariance, log_term)) return false;
      keep(component_at(belief_, k, component.frame, result), log_term);
    }
    return K == 2;
  }

  Sketch<K> sketched(const Component& component, const LinearUpdate<K>& update) const {
    double factor[K * K];
    Scratch shares(component.count);
    cholesky(component.kernel, k, least_variance, factor);
    return Sketch<K>(component, factor, update.line, update.log_scale, shares);
  }

  // A noise set's kernels share one linearisation. False if their posterior is not one Gaussian.
  bool add_kernels(const Component& component, const LikelihoodComponent& term, double log_weight) {
    const LinearUpdate<K> update = linear_update(component, term);
    const Sketch<K> sketch = sketched(component, update);
    const double log_term = log_weight + sketch.log_evidence;
    if (log_term < top + hopeless) return true;
    const bool is_faint = log_term < top + faint_term;
    if (sketch.coarseness > coarsest && !is_faint) return false;
    if (update.is_exact || is_faint)
      return keep_closed_form(component, update, sketch.mean, sketch.covariance, log_term), true;
    if (add_bearing(component, term, update, sketch.mean, sketch.covariance, log_term)) return true;
    // Near the posterior, the prior is that posterior over the linearised likelihood.
    double factor[K * K], slopes[3 * K];
    cholesky(sketch.covariance, k, least_variance, factor);
    multiply(update.line.slope, 3, k, factor, slopes);
    waiting_.push_back({component, splitter.tasks.size()});
    Quadratic& prior =
        splitter.add({component.frame, term}, sketch.mean, sketch.covariance, log_term - update.log_scale);
    for (long j = 0; j < 3; ++j) {
      const double residual = update.line.offset[j] + dot(update.line.slope + j * K, sketch.mean, K),
                   *slope = slopes + j * K;
      prior.constant += 0.5 * residual * residual;
      for (long a = 0; a < K; ++a) prior.slope[a] += residual * slope[a];
      for (long a = 0; a < K * K; ++a) prior.curvature[a] += slope[a / K] * slope[a % K];
    }
    return true;
  }

  // Whether a component is too wide for its chart, and smooth enough for the lattice to stand for it.
  bool is_wide(const Component& component) const {
    if (K == 0 || trace(component.covariance, k) < widest_in_chart) return false;
    return total_precision(component.covariance, k) * belief_.lattice.weights[0] < 0.5;
  }

  // Lay nodes on the prior itself.
  void defer(const Component& component, const LikelihoodComponent& term, double log_weight, bool teaches,
             const LikelihoodComponent* learned = nullptr) {
    Task task{component.frame, learned ? *learned : term};
    task.meridian = Meridian(component, term);
    if (!task.meridian.holds && is_wide(component)) return spread_out(component, term, log_weight, false);
    task.keeps_pieces = component.imm && !term.function && (belief_.models > 2 || options_.learns_noise);
    Waiting& each = waiting_.emplace_back(Waiting{component, splitter.tasks.size(), log_weight, term, teaches});
    Zeros origin(k);
    if (!component.imm) return void(splitter.add(task, origin, component.covariance, log_weight));
    if constexpr (K > 0) {
      const Linear seen = sight(component, term);
      const Component wider = envelope(component, seen);
      splitter.add(task, origin, wider.covariance, log_weight);
      if (task.keeps_pieces || belief_.models == 1) return;
      const Regression<K> regression(belief_, component, seen, wider.covariance);
      regression.each_wide([&](long model, double probability, const double* mean, const double* covariance) {
        if (component.weight * probability < least_wide_model) return;
        each.wide.push_back(model);
        splitter.add(task, mean, covariance, log_weight + std::log(probability));
      });
    }
  }

  // A round Gaussian at a point, with the linear state of another component but no tie to it.
  Component seed(const Component& like, const double* point, double spread, bool forgets) const {
    Component component = belief_.own(like);
    frame_at(point, k, component.frame);
    for (long a = 0; a < k * k; ++a) component.covariance[a] = spread * (a / k == a % k);
    belief_.make_gaussian(component);
    if (component.imm) untie(belief_, component);
    if (forgets) std::fill_n(component.rate, 4, 0.0);
    if (forgets && belief_.orders) forget_rates(belief_, component);
    return component;
  }

  // Share a wide component's weight, or a uniform one, among the lattice's points.
  void spread_out(const Component& wide, const LikelihoodComponent& term, double log_weight, bool is_uniform) {
    const Cloud lattice = belief_.lattice;
    auto cover = std::find_if(covers_.begin(), covers_.end(), [&](const Cover& each) { return each.term == &term; });
    if (cover == covers_.end()) {
      const Component first = seed(wide, wide.frame, lattice.weights[0], is_uniform);
      cover = covers_.insert(cover, {&term, first, log_weight, std::vector<double>(lattice.count)});
    }
    Scratch weights(lattice.count), exponents(lattice.count + padding), covariance(k * k), factor(k * k), y(k);
    for (long a = 0; a < k * k; ++a) covariance[a] = wide.covariance[a] - cover->seed.covariance[a];
    cholesky(covariance, k, least_variance, factor);
    for (long i = 0; i < lattice.count; ++i) {
      if (!is_uniform) chart(wide.frame, k, lattice[i], belief_.symmetric, y), solve_lower(factor, k, y);
      weights[i] = 1.0, exponents[i] = is_uniform ? 0.0 : -0.5 * dot(y, y, k);
    }
    weigh_by(exponents, weights, lattice.count);
    const double scale = std::exp(std::min(log_weight - cover->log_weight, 600.0));
    for (long i = 0; i < lattice.count; ++i) cover->weights[i] += scale * weights[i];
  }

  void add_cover(const Cover& cover) {
    const Cloud lattice = belief_.lattice;
    for (long i = 0; i < lattice.count; ++i) {
      if (!cover.term->function && cover.term->is_beyond(lattice[i], 12.0 * lattice.weights[0])) continue;
      Component component = belief_.own(cover.seed, false);
      frame_at(lattice[i], k, component.frame);
      component.weight = cover.weights[i];
      add(component, *cover.term, cover.log_weight + std::log(component.weight), false);
    }
  }

  // A uniform prior for a function of the azimuth alone: one component along each of many meridians.
  void add_meridians(const Component& like, const LikelihoodComponent& term, double log_weight) {
    constexpr int count = 72;
    const double across = (0.65 * 2.0 * pi / count) * (0.65 * 2.0 * pi / count);
    for (int i = 0; i < count; ++i) {
      const double level[3] = {std::cos(2.0 * pi * i / count), std::sin(2.0 * pi * i / count), 0.0};
      double point[3], north[2];
      term.unsee(level, point);
      Component component = seed(like, point, across, true);
      apply(component.frame + 3, 2, Fixed<3>{}, term.matrix + 6, north);
      for (long a = 0; a < 4; ++a) component.covariance[a] += open_variance * north[a / 2] * north[a % 2];
      if (component.imm) untie(belief_, component);
      component.weight = 1.0 / count;
      defer(component, term, log_weight - std::log(double(count)), false);
    }
  }

  // The position as the sensor sees it, which its lasting errors shift.
  Linear sight(const Component& component, const LikelihoodComponent& term) const {
    Linear seen = position(belief_);
    if (options_.errors.empty()) return seen;
    double axes[3 * K], body[3], row[3];
    if (K == 2) std::copy_n(component.frame + 3, 6, axes);
    if (K == 3) body_axes(component.frame, K, axes);
    if (term.view == LikelihoodComponent::sight) {
      seen_from(component.frame, term.reference, body);
      for (long a = 0; a < K; ++a) cross(body, axes + 3 * a, row), std::copy_n(row, 3, axes + 3 * a);
    }
    for (const Coupling& error : options_.errors) seen.add(K, axes, error);
    return seen;
  }

  // A Gaussian at the component's mean that is wide enough to hold what is seen.
  Component envelope(const Component& component, const Linear& seen) const {
    if (options_.errors.empty()) return component;
    Component wider = belief_.gaussian(component.frame, component.covariance);
    std::fill_n(wider.covariance, K * K, 0.0);
    each_block(belief_, component, [&](ModelBlock block, long) {
      const Projection<K> p(belief_, block, seen);
      for (long a = 0; a < K * K; ++a)
        wider.covariance[a] += total(block.probability * (p.covariance[a] + p.mean[a / K] * p.mean[a % K]));
    });
    return wider;
  }

  Linearized linearized(const Component& component, const LikelihoodComponent& stated, bool teaches) {
    NoiseLearning learning;
    if (options_.learns_noise) {
      const long c = options_.channel;
      learning = {c, expected(belief_, component, [=](ModelBlock block) { return block.noise[c].ratio; }), teaches};
    }
    const LikelihoodComponent term = options_.learns_noise ? stated.scaled(learning.ratio) : stated;
    const Linear seen = sight(component, term);
    const Component wider = envelope(component, seen);
    Linearized result{learning, term, seen, wider, linear_update(wider, term)};
    if (belief_.models > 2 && nis > 30.0 && !term.is_round() && !result.update.meridian.holds) {
      // Only the widest models can explain it, and they move all the way.
      const Component widest = belief_.gaussian(wider.frame, wider.covariance);
      for (long a = 0; a < K; ++a) widest.covariance[a * K + a] += 0.1;
      result.update = LinearUpdate<K>(widest, term);
      result.update.is_exact = true;
    } else if constexpr (K == 2) {
      // Near a pole, the slope at the posterior's peak is far steeper than that at its mean.
      LinearUpdate<K>& update = result.update;
      if (!update.is_exact &&
          integrate_bearing(wider.frame, term, update, update.mean, update.covariance, update.log_evidence)) {
        update = LinearUpdate<K>(wider, term, update.mean);
      }
    }
    return result;
  }

  // The Kalman update of each model's linear state. It returns the log evidence, and adds the posterior to `found`
  // unless that is below `least`.
  double kalman(const Component& component, const Linearized& at, double least) {
    const LinearUpdate<K>& update = at.update;
    Linear residuals(belief_, update.rows);
    for (long row = 0; row < update.rows; ++row) {
      const double* slope = update.line.slope + row * K;
      residuals.constants[row] = update.line.offset[row] + dot(slope, at.seen.constants, K);
      for (long a = 0; a < K; ++a) {
        for (long j = 0; j < at.seen.n; ++j)
          residuals.rows[row * at.seen.n + j] += slope[a] * at.seen.rows[a * at.seen.n + j];
      }
    }
    Component result = belief_.own(component);
    Quad *factors = quads(belief_, belief_.blocks()), *exponents = quads(belief_, belief_.blocks());
    absorb(belief_, result, residuals, at.learning, factors, exponents);
    const double log_evidence = update.log_scale + reweigh(belief_, result, factors, exponents);
    if (log_evidence < least) return log_evidence;
    if (update.meridian.holds) update.meridian.limit(belief_, result);
    double offset[K];
    centre(belief_, result, offset);
    update.carry(result, offset);
    belief_.make_gaussian(result);
    found.push_back(result);
    return log_evidence;
  }

  void keep_kalman(const Component& component, const Linearized& at, double log_weight, bool is_flat) {
    const size_t count = found.size();
    const double log_evidence = kalman(component, at, is_flat ? -INFINITY : top + hopeless - log_weight);
    if (found.size() > count) top = std::max(top, found.back().weight = log_weight + (is_flat ? 0.0 : log_evidence));
  }

  void add_with_imm(const Component& component, const LikelihoodComponent& stated, double log_weight, bool teaches,
                    bool is_flat) {
    const Linearized at = linearized(component, stated, teaches);
    const double log_term = log_weight + at.update.log_evidence;
    const bool is_plain = belief_.models <= 2 && !options_.learns_noise && options_.errors.empty();
    if (is_plain && !is_flat && log_term < top + hopeless) return;
    // A single peak is linearised where the posterior is, which pieces would hardly improve on.
    const bool is_linear = at.update.is_exact || is_flat || log_term < top + faint_term || stated.has_peak();
    is_linear ? keep_kalman(component, at, log_weight, is_flat)
              : defer(component, stated, log_weight, teaches, &at.term);
  }

  // Each piece of the prior takes the Kalman update, from which the models learn the sensor's noise.
  void update_pieces(const Waiting& each, const Task& task) {
    if (task.pieces.size() == 1)
      return keep_kalman(each.component, linearized(each.component, each.stated, each.teaches), each.log_weight, false);
    const Linear seen = sight(each.component, each.stated);
    const Regression<K> regression(belief_, each.component, seen, envelope(each.component, seen).covariance);
    for (size_t i = 0; i < task.pieces.size(); ++i) {
      if (!(task.posterior[i].weight > least_probability) || std::isnan(task.pieces[i].weight)) continue;
      const Component piece = regression.piece(task.pieces[i]);
      keep_kalman(piece, linearized(piece, each.stated, each.teaches), task.pieces[i].weight, false);
    }
  }

  // Pass a function's posterior on to the models. `total` is the log weight that the tasks' are shares of.
  void update_models(const Waiting& each, Gaussians groups, double total) {
    const Linear seen = sight(each.component, each.stated);
    const Component wider = envelope(each.component, seen);
    Gaussians wide;
    double sum = 0.0, wide_sum = 0.0, origin[K] = {};
    for (size_t i = 0; i < each.wide.size(); ++i) {
      const Gaussians& parts = splitter.tasks[each.task + 1 + i].posterior;
      Gaussian& own = wide.emplace_back(pooled(belief_.arena, k, parts.data(), parts.data() + parts.size()));
      own.index = each.wide[i], wide_sum += own.weight;
    }
    if (groups.empty() && wide_sum > 0.0) groups.push_back({1e-30 * wide_sum, origin, wider.covariance});
    for (const Gaussian& group : groups) sum += group.weight;
    if (!(sum + wide_sum > 0.1 * least_probability)) return;
    const Regression<K> regression(belief_, each.component, seen, wider.covariance);
    const Meridian& meridian = splitter.tasks[each.task].meridian;
    for (const Gaussian& group : groups) {
      Component result = belief_.own(each.component);
      const double log_weight = total + regression.update(result, group, wide, group.weight / sum);
      double offset[K];
      if (meridian.holds)
        meridian.limit(belief_, result), centre(belief_, result, offset), meridian.carry(result, offset);
      meridian.holds ? belief_.make_gaussian(result) : regression.recentre(result);
      keep(result, log_weight);
    }
  }

  const Belief& belief_;
  const UpdateOptions& options_;
  const Rank k;
  std::vector<Waiting> waiting_;
  std::vector<Cover> covers_;
};

}  // namespace hrdf
