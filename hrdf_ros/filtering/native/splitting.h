// Bayes' rule for Gaussians under a likelihood of any shape. The likelihood is evaluated on quadrature nodes, and a
// quadratic is fitted to its logarithm. Where that fits, the update has a closed form. Where the posterior is narrower
// than the nodes, they move there. Elsewhere the Gaussian splits, and each piece is tried again.
#pragma once

#include "gaussians.h"
#include "likelihood.h"
#include "sums.h"

namespace hrdf {

// These bound the cost of an update: evaluations on pieces of splits, and calls of the likelihood.
constexpr long most_evaluations = 64000;
constexpr int most_rounds = 32, most_moves = 12;
// A piece is Gaussian enough within this total variation, or if that error is so small a share of the whole posterior.
constexpr double tolerated_variation = 0.04, tolerated_error = 1e-3;
// The error of a piece that straddles the edge of what is possible.
constexpr double edge_variation = 0.15;
// Nodes that have moved to a density this many nats lower go back, and their piece is split instead.
constexpr double lost_way = 4.0;
// A piece this many nats below the whole is dropped.
constexpr double negligible = 28.0;
// A function that is flat on all nodes may have a thin peak between them. Pieces above this share are searched.
constexpr double searched_share = 0.04;
// A split makes five evenly spaced pieces of half the width, with these shares from the middle outwards. They keep the
// mean and the variance, and the density within 5% up to 2.6 standard deviations.
constexpr double split_width = 0.5, split_shares[3] = {0.42, 0.245, 0.045};
// Pieces of neighbouring splits overlap. They merge within this squared Mahalanobis distance, or they would multiply.
constexpr double same_piece = 1.0;

// c + g.z + z'Hz / 2, for coordinates z in which a piece's nodes are standard normal.
struct Quadratic {
  double constant, *slope, *curvature;
};

// One prior under one likelihood component.
struct Task {
  const double* frame;  // All its Gaussians lie in the chart about this.
  LikelihoodComponent term;
  Component prior{};      // If it has a frame, the prior lies in a chart of its own, and is evaluated at each node.
  Meridian meridian{};    // If it holds, the likelihood sees only a step to the east.
  Gaussians posterior{};  // Their weights are logarithms.
  Gaussians pieces{};     // The piece of the prior that each came from, if `keeps_pieces`.
  bool keeps_pieces = false;
};

template <class R>
class Splitter {
 public:
  std::vector<Task> tasks;
  double unresolved = 0.0;  // The share of the posterior that the nodes could not follow.
  double precision = 0.0;   // The mean curvature of the log-likelihood under the posterior, per axis.

  Splitter(const Belief& belief, R rank) : belief_(belief), rule_(belief.nodes), k(rank) {}

  // Add a task with nodes on a Gaussian. The caller completes the result: the log of the prior over that Gaussian.
  Quadratic& add(Task task, const double* mean, const double* covariance, double log_weight) {
    Piece piece = blank(tasks.size());
    tasks.push_back(std::move(task));
    std::copy_n(mean, long(k), piece.mean);
    cholesky(covariance, k, least_variance, piece.factor);
    piece.prior.constant = log_weight;
    return pending_.emplace_back(piece).prior;
  }

  // Find every task's posterior. `log_rest` is the weight of what else the belief will hold.
  void run(double log_rest) {
    double settled = log_rest, rough = -INFINITY, refused = -INFINITY, total = log_rest;
    long budget = most_evaluations / rule_.count, moves = budget + 6 * pending_.size();
    peak_ = -INFINITY;
    for (int round = 0; !pending_.empty(); ++round) {
      std::vector<Piece> pieces = std::exchange(pending_, {});
      evaluate(pieces);
      total = settled;
      for (Piece& piece : pieces) total = log_add(total, assess(piece));
      // The worst errors are the first to be split.
      for (Piece& piece : pieces) {
        for (const Peak& peak : peaks_) look_for_peak(piece, peak);
        piece.log_error = log_error(piece);
      }
      // Only the highest stays beyond one round.
      const auto is_higher = [](const Peak& a, const Peak& b) { return a.value > b.value; };
      if (!peaks_.empty()) peaks_ = {*std::min_element(peaks_.begin(), peaks_.end(), is_higher)};
      if (5 * long(pieces.size()) > budget) {
        std::stable_sort(pieces.begin(), pieces.end(), [](auto& a, auto& b) { return a.log_error > b.log_error; });
      }
      for (Piece& piece : pieces) {
        const bool goes_on = round + 1 < most_rounds, may_split = goes_on && budget >= 5;
        const bool matters = piece.log_error > total + std::log(tolerated_error);
        const bool is_searched = piece.is_flat && log_prior_mass(piece) + peak_ >= total + std::log(searched_share);
        if (piece.moves && goes_on && best_density(piece) < piece.best - lost_way) {
          Piece& back = pending_.emplace_back(origins_[piece.retreat]);
          back.moves = 0, back.may_move = false;
        } else if (is_searched && may_split && (peak_ > -INFINITY || round < 4)) {
          split(piece), budget -= 5;
        } else if (!(piece.log_bound > total - negligible)) {
          continue;
        } else if (goes_on && moves > 0 && piece.may_move && piece.moves < most_moves &&
                   should_move(piece, matters, may_split)) {
          move(piece), moves -= 1;
        } else if (may_split && matters && piece.variation > tolerated_variation) {
          split(piece), budget -= 5;
        } else {
          const double log_mass = accept(piece, matters);
          settled = log_add(settled, log_mass);
          if (piece.variation > tolerated_variation) rough = log_add(rough, log_mass + std::log(piece.variation));
          if (matters && piece.variation > 0.5) refused = log_add(refused, log_mass);
        }
      }
      budget += merge_splits();
    }
    origins_.clear(), peaks_.clear();
    if (settled == -INFINITY) return;
    // Many light pieces that are each rough still add up to a fair importance sample, so they count for less.
    unresolved = std::max({unresolved, std::exp(refused - settled), std::exp(rough - settled) - 0.5});
    for (const auto& [log_mass, curvature] : curvatures_) precision += std::exp(log_mass - settled) * curvature;
    curvatures_.clear();
  }

 private:
  struct Piece {
    size_t task;
    int moves;
    double *mean, *factor;                    // A node lies at mean + factor z.
    Quadratic prior;                          // The log of the prior's weighted density over that of the nodes.
    double* values;                           // The same for the posterior, at each node.
    Quadratic fit;                            // To those values.
    double *shift, *root;                     // The fit's mean in z, and the Cholesky factor of its precision.
    double *shares, *fitted;                  // The nodes' weights under the posterior and under the fit.
    double residual;                          // Of the fit, as a root mean square in nats.
    double variation;                         // The total variation between the posterior and the fit.
    double log_sum, log_fitted_sum, log_fit;  // The mass by the nodes, by the fit on the nodes, and by the fit.
    double log_bound, log_error;              // What the mass, and its error, may be at most.
    // The posterior's greatest log density at the nodes, here or before a move; and where in `origins_` that piece is.
    double best;
    size_t retreat;
    double log_volume;  // Of its nodes, over that before its first move.
    double highest;     // The greatest log-likelihood at its nodes.
    long highest_node;
    bool is_flat, is_smooth, is_proper, is_centred, may_move = true;
    Gaussian part;  // If it comes of splits: its share of their origin, and its moments in that one's z.
  };

  // The best node of a piece that was split, and its log-likelihood.
  struct Peak {
    size_t task;
    const double* state;
    double value;
  };

  Piece blank(size_t task) const {
    double* room = belief_.arena.take(4 * k * (k + 1));
    std::fill_n(room, 4 * k * (k + 1), 0.0);
    const auto take = [&](long size) { return (room += size) - size; };
    Piece piece{task, 0, take(k), take(k * k), {0.0, take(k), take(k * k)}};
    piece.fit = {0.0, take(k), take(k * k)};
    piece.shift = take(k), piece.root = take(k * k);
    return piece;
  }

  double at(const Quadratic& quadratic, const double* z) const {
    double sum = quadratic.constant;
    for (long a = 0; a < k; ++a) sum += z[a] * (quadratic.slope[a] + 0.5 * dot(quadratic.curvature + a * k, z, k));
    return sum;
  }

  // Fill the pieces' values, with one call for all that share a likelihood.
  void evaluate(std::vector<Piece>& pieces) {
    const long n = rule_.count, d = k + 1, count = pieces.size() * n;
    states_.resize(count * d), logs_.resize(count), memory_.resize(3 * count + padding);
    Scratch y(k), factor(k * k), own(k);
    for (size_t i = 0; i < pieces.size(); ++i) {
      Piece& piece = pieces[i];
      const Task& task = tasks[piece.task];
      piece.values = memory_.data() + 3 * i * n, piece.shares = piece.values + n, piece.fitted = piece.shares + n;
      if (task.prior.frame) cholesky(task.prior.covariance, k, least_variance, factor);
      const double log_scale = task.prior.frame ? log_determinant(factor, k) : 0.0;
      for (long j = 0; j < n; ++j) {
        double* state = states_.data() + (i * n + j) * d;
        for (long a = 0; a < k; ++a) y[a] = piece.mean[a] + dot(piece.factor + a * k, rule_[j], k);
        task.meridian.holds ? task.meridian.place(task.frame, y, state) : embed(task.frame, k, y, state);
        piece.values[j] = at(piece.prior, rule_[j]);
        if (!task.prior.frame) continue;
        chart(task.prior.frame, k, state, false, own);
        const double stretch = dot(y, y, k) < 4.0 ? area(y, k) / area(own, k) : 0.0;
        solve_lower(factor, k, own);
        piece.values[j] += std::log(stretch) - 0.5 * dot(own, own, k) - log_scale;
      }
    }
    for (size_t first = 0, last = 0; first < pieces.size(); first = last) {
      const void* function = tasks[pieces[first].task].term.function;
      for (; last < pieces.size() && tasks[pieces[last].task].term.function == function; ++last) {
        tasks[pieces[last].task].term.prepare(states_.data() + last * n * d, n, d, logs_.data() + last * n);
      }
      const LikelihoodComponent& term = tasks[pieces[first].task].term;
      if (function) term.call(states_.data() + first * n * d, (last - first) * n, d, logs_.data() + first * n);
    }
    for (size_t i = 0; i < pieces.size(); ++i) {
      const Task& task = tasks[pieces[i].task];
      const auto [least, most] = std::minmax_element(logs_.data() + i * n, logs_.data() + (i + 1) * n);
      pieces[i].is_flat = task.term.function && k <= 3 && !task.meridian.holds && !(*most - *least > 0.01) &&
                          dot(pieces[i].factor, pieces[i].factor, k * k) > 1e-5;
      peak_ = std::max(peak_, *most);
      pieces[i].highest_node = most - (logs_.data() + i * n);
      pieces[i].highest = *most;
      for (long j = 0; j < n; ++j) pieces[i].values[j] += logs_[i * n + j];
    }
  }

  // Project the values, raised to a floor, on the Hermite polynomials up to degree two.
  void fit(Piece& piece, double top, double floor) const {
    Quadratic& fit = piece.fit;
    double mean = 0.0, square = 0.0;
    Zeros slope(k), curvature(k * k);
    for (long j = 0; j < rule_.count; ++j) {
      const double *z = rule_.points + j * k, term = rule_.weights[j] * std::max(piece.values[j] - top, floor);
      mean += term;
      for (long a = 0; a < k; ++a) {
        slope[a] += term * z[a];
        for (long b = 0; b <= a; ++b) curvature[a * k + b] += term * z[a] * z[b];
      }
    }
    for (long a = 0; a < k; ++a) {
      fit.slope[a] = slope[a];
      for (long b = 0; b <= a; ++b) {
        fit.curvature[a * k + b] = fit.curvature[b * k + a] = curvature[a * k + b] - (a == b) * mean;
      }
    }
    fit.constant = top + mean - 0.5 * trace(fit.curvature, k);
    for (long j = 0; j < rule_.count; ++j) {
      const double gap = std::max(piece.values[j], top + floor) - (piece.fitted[j] = at(fit, rule_.points + j * k));
      square += std::abs(rule_.weights[j]) * gap * gap;
    }
    piece.residual = std::sqrt(square);
  }

  // The standard normal times e^quadratic: its mean, its precision's factor, and its log mass; NaN if it has none.
  double integrate(const Quadratic& quadratic, double* shift, double* root) const {
    Scratch precision(k * k);
    for (long a = 0; a < k * k; ++a) precision[a] = (a % (k + 1) == 0) - quadratic.curvature[a];
    cholesky(precision, k, 1e-30, root);
    if (!(least_diagonal(root, k) > 1e-6)) return NAN;
    std::copy_n(quadratic.slope, long(k), shift);
    solve_lower(root, k, shift);
    const double gain = 0.5 * dot(shift, shift, k);
    solve_upper(root, k, shift);
    return quadratic.constant + gain - log_determinant(root, k);
  }

  // Without the likelihood. Infinite where the prior is not known in closed form.
  double log_prior_mass(const Piece& piece) const {
    Scratch shift(k), root(k * k);
    const double log_mass = integrate(piece.prior, shift, root);
    return std::isnan(log_mass) ? INFINITY : log_mass;
  }

  // Replace exponents by the nodes' normalised weights under them, and return the log of their sum.
  double weigh(const double* exponents, double* weights) const {
    Scratch spent(rule_.count + padding);
    std::copy_n(exponents, rule_.count, &spent[0]);
    for (long j = 0; j < rule_.count; ++j) weights[j] = std::max(rule_.weights[j], 0.0);
    return weigh_by(spent, weights, rule_.count);
  }

  // Fit a piece and judge the fit. It returns a cautious estimate of the log mass.
  double assess(Piece& piece) const {
    const auto [least, most] = std::minmax_element(piece.values, piece.values + rule_.count);
    const double top = *most;
    piece.variation = 1.0;
    if (!(top > -INFINITY)) return piece.log_bound = -INFINITY;
    const bool is_finite = top - *least < 1e100;
    fit(piece, top, is_finite ? -INFINITY : -10.0);
    const double slack = 2.0 * piece.residual, *g = piece.fit.slope, *h = piece.fit.curvature;
    // Splitting along one axis at a time gains little in many dimensions, so there a rougher fit must do.
    const double explained = std::sqrt(dot(g, g, k) + 0.5 * dot(h, h, k * k)) * (k > 3 ? 0.4 : 0.1);
    piece.is_smooth = is_finite && piece.residual < std::max(explained, 0.1);
    // Nodes without weight must not decide the fit.
    if (is_finite && !piece.is_smooth && top - *least > 10.0) fit(piece, top, -10.0);
    piece.log_fit = integrate(piece.fit, piece.shift, piece.root);
    piece.is_proper = least_diagonal(piece.root, k) > 0.55;
    const double reach = dot(piece.shift, piece.shift, k);
    piece.is_centred = piece.is_proper && reach < 2.5 && dot(piece.root, piece.root, k * k) < k + 2.5;
    // Above rank 3 the nodes lie on one sphere, where a cubic can pass for a slope.
    if (piece.is_smooth && (k > 3 ? piece.is_centred : piece.is_proper) && reach < 12.0 &&
        piece.residual * (1.0 + reach) < 0.02) {
      piece.variation = 0.0;
      return piece.log_bound = piece.log_fit;
    }
    piece.log_sum = weigh(piece.values, piece.shares);
    if (piece.is_centred) {
      piece.log_fitted_sum = weigh(piece.fitted, piece.fitted);
      piece.variation = 1e-9;
      for (long j = 0; j < rule_.count; ++j) piece.variation += 0.5 * std::abs(piece.shares[j] - piece.fitted[j]);
      return piece.log_bound = piece.log_sum;
    }
    if (!is_finite) {  // An edge: the nodes on its one side give a fair sum.
      piece.variation = edge_variation;
      return piece.log_bound = top, piece.log_sum;
    }
    const bool is_trusted = piece.is_smooth && piece.is_proper;
    piece.log_bound = is_trusted ? std::max(piece.log_sum, piece.log_fit) + slack * (1.0 + std::sqrt(reach))
                                 : std::min(top + slack, log_prior_mass(piece) + peak_ + 1.0);
    piece.log_bound = std::max(piece.log_bound, piece.log_sum);
    return is_trusted && reach < 9.0 ? piece.log_fit - 4.0 * slack : piece.log_sum;
  }

  // A thin peak that one piece has hit may lie between the nodes of others, whose fits then only seem to hold.
  void look_for_peak(Piece& piece, const Peak& peak) const {
    const Task& task = tasks[piece.task];
    if (!(piece.highest < peak.value - 2.0) || (piece.task != peak.task && &peak != peaks_.data())) return;
    if (!(piece.log_bound > -INFINITY) ||
        !std::equal(task.term.matrix, task.term.matrix + 9, tasks[peak.task].term.matrix))
      return;
    Scratch gap(k), covariance(k * k), root(k * k), z(k);
    chart(task.frame, k, peak.state, belief_.symmetric, gap);
    for (long a = 0; a < k; ++a) gap[a] -= piece.mean[a];
    if (dot(gap, gap, k) > 9.0 * dot(piece.factor, piece.factor, k * k)) return;
    for (long a = 0; a < k * k; ++a) covariance[a] = dot(piece.factor + a / k * k, piece.factor + a % k * k, k);
    cholesky(covariance, k, least_variance, root);
    solve_lower(root, k, gap), solve_upper(root, k, gap);
    multiply(gap, 1, k, piece.factor, z);
    const double value = at(piece.prior, z) + peak.value, square = dot(z, z, k);
    if (square > 9.0 || value < at(piece.fit, z) + 2.0 + 3.0 * piece.residual) return;
    piece.log_sum = weigh(piece.values, piece.shares);
    // The nodes would have seen a peak that fills more than a tenth of the piece.
    piece.log_bound = std::max(piece.log_bound, value - 0.5 * square + std::log(0.1));
    piece.variation = 1.0, piece.is_smooth = piece.is_centred = false;
  }

  double log_error(const Piece& piece) const {
    return piece.variation > tolerated_variation ? piece.log_bound + std::log(piece.variation) : -INFINITY;
  }

  bool should_move(const Piece& piece, bool matters, bool may_split) const {
    if (piece.variation == 0.0 || piece.is_centred) return false;
    if (!piece.is_smooth) return matters && (!may_split || k > 3);
    // A mild convex fit is a valley between peaks, and moving would pick one of them.
    if (!piece.is_proper) return trace(piece.fit.curvature, k) < -10.0 || (matters && !may_split);
    return matters || k > 3 || piece.residual > 1.0;
  }

  // The same piece on the nodes z = shift + map z'.
  Piece rebased(const Piece& piece, const double* shift, const double* map) const {
    Piece next = blank(piece.task);
    Scratch slope(k), transposed(k * k);
    for (long a = 0; a < k; ++a) {
      next.mean[a] = piece.mean[a] + dot(piece.factor + a * k, shift, k);
      slope[a] = piece.prior.slope[a] + dot(piece.prior.curvature + a * k, shift, k);
      for (long b = 0; b < k; ++b) transposed[a * k + b] = map[b * k + a];
    }
    multiply(piece.factor, k, k, map, next.factor);
    next.prior.constant = at(piece.prior, shift);
    apply(transposed, k, k, slope, next.prior.slope);
    map_covariance(transposed, piece.prior.curvature, k, next.prior.curvature);
    return next;
  }

  // The nodes' own mean and covariance. Weight that sits on a node or two says little of the width.
  void node_moments(const Piece& piece, double* mean, double* covariance) const {
    moments_of(rule_.points, piece.shares, rule_.count, k, mean, covariance);
    const double square = dot(piece.shares, piece.shares, rule_.count), doubt = 0.3 * square * square;
    for (long a = 0; a < k; ++a) covariance[a * k + a] += doubt;
  }

  // Where a smooth fit puts the posterior, no narrower than its residual leaves open.
  void fit_moments(const Piece& piece, double* mean, double* covariance) const {
    Scratch values(k), axes(k * k);
    eigen(piece.fit.curvature, k, values, axes);
    std::fill_n(mean, long(k), 0.0), std::fill_n(covariance, k * k, 0.0);
    for (long i = 0; i < k; ++i) {
      const double *axis = axes + i * k, sharpness = std::max(1.0 - values[i], 0.5);
      const double step = dot(axis, piece.fit.slope, k) / sharpness, kept = values[i] > 0.5 ? 3.0 : INFINITY;
      const double error = std::min((k > 3 ? 1.5 : 4.0) * piece.residual / sharpness + (k > 3 ? 0.1 : 0.0), 0.8);
      const double variance = std::max(1.0 / sharpness, error * error);
      for (long a = 0; a < k; ++a) mean[a] += std::clamp(step, -kept, kept) * axis[a];
      for (long a = 0; a < k * k; ++a) covariance[a] += variance * axis[a / k] * axis[a % k];
    }
  }

  double best_density(const Piece& piece) const {
    double best = -INFINITY;
    for (long j = 0; j < rule_.count; ++j) best = std::max(best, piece.values[j] - 0.5 * dot(rule_[j], rule_[j], k));
    return best - piece.log_volume;
  }

  // Lay the nodes where the posterior seems to be.
  void move(const Piece& piece) {
    Scratch shift(k), covariance(k * k), map(k * k), step(k);
    piece.is_smooth ? fit_moments(piece, shift, covariance) : node_moments(piece, shift, covariance);
    // The chart ends at a distance of 2, and bends well before.
    apply(piece.factor, k, k, shift, step);
    const double kept = std::min(0.8 / std::sqrt(dot(step, step, k)), 1.0);
    for (long a = 0; a < k; ++a) shift[a] *= kept;
    cholesky(covariance, k, 1e-30, map);
    Piece next = rebased(piece, shift, map);
    next.moves = piece.moves + 1, next.best = piece.best, next.retreat = piece.retreat;
    if (const double density = best_density(piece); !piece.moves || density > piece.best) {
      next.best = density, next.retreat = origins_.size();
      origins_.push_back(piece);
    }
    next.log_volume = piece.log_volume + log_determinant(map, k);
    // The prior is now taken over the new nodes' density.
    next.prior.constant += log_determinant(map, k) - 0.5 * dot(shift, shift, k);
    for (long a = 0; a < k; ++a) {
      for (long i = 0; i < k; ++i) {
        next.prior.slope[a] -= map[i * k + a] * shift[i];
        for (long b = 0; b < k; ++b) next.prior.curvature[a * k + b] -= map[i * k + a] * map[i * k + b];
      }
      next.prior.curvature[a * k + a] += 1.0;
    }
    pending_.push_back(next);
  }

  // Split along the axis on which the fit's error grows; if there is none, along the longest.
  void split(const Piece& piece) {
    Zeros spread(k * k);
    Scratch values(k), axes(k * k), map(k * k), shift(k);
    const double top = *std::max_element(piece.values, piece.values + rule_.count);
    for (long j = 0; !piece.is_flat && j < rule_.count; ++j) {
      const double* z = rule_.points + j * k;
      const double value = piece.is_smooth ? piece.values[j] : std::max(piece.values[j], top - 10.0);
      const double gap = (value - at(piece.fit, z)) / (piece.residual + 1e-9);
      for (long a = 0; a < k * k; ++a) spread[a] += std::abs(rule_.weights[j]) * gap * gap * z[a / k] * z[a % k];
    }
    const double size = tasks[piece.task].meridian.holds ? INFINITY : dot(piece.factor, piece.factor, k * k);
    for (long a = 0; a < k * k; ++a) {
      for (long i = 0; i < k; ++i) spread[a] += piece.factor[i * k + a / k] * piece.factor[i * k + a % k] / size;
    }
    eigen(spread, k, values, axes);
    const double* axis = axes + (std::max_element(&values[0], &values[0] + k) - values) * k;
    const double lost = 1.0 - split_width * split_width,
                 spacing = std::sqrt(lost / (2.0 * split_shares[1] + 8.0 * split_shares[2]));
    if (const Task& task = tasks[piece.task]; task.term.function && k <= 3 && !task.meridian.holds && !piece.is_flat) {
      double* state = belief_.arena.take(k + 1);
      for (long a = 0; a < k; ++a) shift[a] = piece.mean[a] + dot(piece.factor + a * k, rule_[piece.highest_node], k);
      embed(task.frame, k, shift, state);
      peaks_.push_back({piece.task, state, piece.highest});
    }
    Gaussian whole = piece.part;
    if (!whole.mean) {
      whole = blank_gaussian(belief_.arena, k, 1.0), whole.index = origins_.size();
      for (long a = 0; a < k * k; ++a) whole.mean[a / k] = 0.0, whole.covariance[a] = a / k == a % k;
      origins_.push_back(piece);
    }
    cholesky(whole.covariance, k, 1e-300, map);
    apply(map, k, k, axis, shift);
    for (const int side : {0, -1, 1, -2, 2}) {
      Gaussian part = blank_gaussian(belief_.arena, k, whole.weight * split_shares[std::abs(side)]);
      for (long a = 0; a < k; ++a) part.mean[a] = whole.mean[a] + side * spacing * shift[a];
      for (long a = 0; a < k * k; ++a) part.covariance[a] = whole.covariance[a] - lost * shift[a / k] * shift[a % k];
      part.index = whole.index;
      splits_.push_back(part);
    }
  }

  // Make pieces of this round's splits, merging those that nearly coincide. Returns how many fewer that leaves.
  long merge_splits() {
    const auto is_before = [](const Gaussian& a, const Gaussian& b) {
      return a.index != b.index ? a.index < b.index : a.weight > b.weight;
    };
    std::stable_sort(splits_.begin(), splits_.end(), is_before);
    Scratch factor(k * k), whitening(k * k), gap(k), other(k * k);
    long merged = 0;
    for (auto first = splits_.begin(); first != splits_.end(); ++first) {
      if (!first->weight) continue;
      cholesky(first->covariance, k, 1e-300, factor);
      invert_lower(factor, k, whitening);
      Gaussian pair[2] = {*first};
      for (auto next = first + 1; next != splits_.end() && next->index == first->index; ++next) {
        for (long a = 0; a < k; ++a) other[a] = next->mean[a] - first->mean[a];
        apply(whitening, k, k, other, gap);
        if (!(next->weight && dot(gap, gap, k) < same_piece)) continue;
        map_covariance(whitening, next->covariance, k, other);
        if (trace(other, k) + total_precision(other, k) > 2.0 * k + same_piece) continue;
        pair[1] = *next, pair[0] = pooled(belief_.arena, k, pair, pair + 2);
        next->weight = 0.0, ++merged;
      }
      pair[0].index = first->index;
      cholesky(pair[0].covariance, k, 1e-300, factor);
      Piece& piece = pending_.emplace_back(rebased(origins_[first->index], pair[0].mean, factor));
      piece.prior.constant += std::log(pair[0].weight);
      piece.part = pair[0];
    }
    splits_.clear();
    return merged;
  }

  void invert_precision(const double* root, double* covariance) const {
    Scratch inverse(k * k);
    invert_lower(root, k, inverse);
    std::fill_n(covariance, k * k, 0.0);
    for (long a = 0; a < k * k; ++a) {
      for (long i = 0; i < k; ++i) covariance[a] += inverse[i * k + a / k] * inverse[i * k + a % k];
    }
  }

  Gaussian in_chart(const Piece& piece, double log_mass, const double* mean, const double* covariance) const {
    Gaussian result = blank_gaussian(belief_.arena, k, log_mass);
    for (long a = 0; a < k; ++a) result.mean[a] = piece.mean[a] + dot(piece.factor + a * k, mean, k);
    map_covariance(piece.factor, covariance, k, result.covariance);
    return result;
  }

  bool is_within_nodes(const Piece& piece) const { return dot(piece.shift, piece.shift, k) < 9.0; }

  // Take a piece's posterior for a Gaussian, and return its log mass.
  double accept(const Piece& piece, bool matters) {
    Scratch mean(k), covariance(k * k), root(k * k), other(k), spread(k * k);
    double log_mass = piece.log_fit;
    if (piece.variation == 0.0 || piece.is_centred) {
      std::copy_n(piece.shift, long(k), &mean[0]);
      invert_precision(piece.root, covariance);
    } else if (piece.is_smooth && piece.is_proper && piece.residual <= 1.0 && (!matters || is_within_nodes(piece))) {
      fit_moments(piece, mean, covariance);
      // Beyond its nodes a fit may promise more than the likelihood ever gives.
      if (!is_within_nodes(piece))
        log_mass = std::min(log_mass, std::max(piece.log_sum, log_prior_mass(piece) + peak_));
    } else {
      node_moments(piece, mean, covariance), log_mass = piece.log_sum;
    }
    if (piece.variation > 0.0 && piece.is_centred) {
      // The fit is a control variate: the nodes give only the difference from it.
      log_mass += piece.log_sum - piece.log_fitted_sum;
      for (const auto& [sign, weights] : {std::pair{1.0, piece.shares}, std::pair{-1.0, piece.fitted}}) {
        moments_of(rule_.points, weights, rule_.count, k, other, spread);
        for (long a = 0; a < k; ++a) mean[a] += sign * other[a];
        for (long a = 0; a < k * k; ++a) covariance[a] += sign * spread[a];
      }
      cholesky(covariance, k, 1e-12, root);
      if (!(least_diagonal(root, k) > 0.3)) node_moments(piece, mean, covariance);
    }
    Task& task = tasks[piece.task];
    task.posterior.push_back(in_chart(piece, log_mass, mean, covariance));
    if (!task.keeps_pieces && !belief_.channels) return log_mass;
    const double log_prior = integrate(piece.prior, mean, root);
    invert_precision(root, covariance);
    const Gaussian prior = in_chart(piece, log_prior, mean, covariance);
    task.pieces.push_back(prior);
    const double gained = total_precision(task.posterior.back().covariance, k) - total_precision(prior.covariance, k);
    if (!std::isnan(log_prior)) curvatures_.emplace_back(log_mass, gained / k);
    return log_mass;
  }

  const Belief& belief_;
  const Cloud rule_;
  const R k;
  double peak_;  // The greatest log-likelihood so far.
  std::vector<Peak> peaks_;
  std::vector<Piece> pending_, origins_;
  Gaussians splits_;
  std::vector<double> states_, logs_, memory_;
  std::vector<std::pair<double, double>> curvatures_;
};

}  // namespace hrdf
