// Cutting a cloud into cells: equal ones to start the solver, small ones to stand in for it.
#pragma once

#include <algorithm>
#include <queue>
#include <tuple>
#include <vector>

#include "cloud.h"

namespace hrdf {

// A source point, or the part of its weight that lies in one cell.
struct Piece {
  long index;
  double weight;
};
using Pieces = std::vector<Piece>;
using Point = std::vector<double>;

inline Pieces pieces_of(Cloud cloud) {
  Pieces pieces;
  for (long r = 0; r < cloud.count; ++r) {
    if (cloud.weights[r] > 0.0) pieces.push_back({r, cloud.weights[r]});
  }
  return pieces;
}

// The direction in which the pieces lie farthest from `centre`, by power iteration.
inline Point principal_axis(Cloud cloud, const Pieces& pieces, const Point& centre) {
  const long d = cloud.dimension;
  Point axis(d), next(d), offset(d);
  const auto offset_of = [&](Piece piece) {
    for (long k = 0; k < d; ++k) offset[k] = cloud[piece.index][k] - centre[k];
    return offset.data();
  };
  double most = 0.0;
  for (const Piece piece : pieces) {
    const double moment = piece.weight * dot(offset_of(piece), offset.data(), d);
    if (moment > most) std::tie(most, axis) = std::tie(moment, offset);
  }
  for (int round = 0; round < 6 && normalize(axis.data(), d); ++round) {
    std::fill(next.begin(), next.end(), 0.0);
    for (const Piece piece : pieces) {
      const double along = piece.weight * dot(offset_of(piece), axis.data(), d);
      for (long k = 0; k < d; ++k) next[k] += along * offset[k];
    }
    axis.swap(next);
  }
  return axis;
}

// Choose each point's sign so that all face one way, whatever signs they came with.
inline void align(double* points, Cloud cloud) {
  Point axis = principal_axis(cloud, pieces_of(cloud), Point(cloud.dimension));
  const auto [lowest, highest] = std::minmax_element(axis.begin(), axis.end());
  if (-*lowest > *highest) {
    for (double& value : axis) value = -value;
  }
  face(points, cloud.count, axis.data(), cloud.dimension);
}

// Halve the cloud across its principal axis, again and again, into `count` cells of equal weight,
// and write their mean directions.
inline void equal_cells(Cloud cloud, Pieces pieces, long count, double* target) {
  const long d = cloud.dimension;
  const double* first = cloud[pieces.front().index];
  Point centre(d);
  double total = 0.0;
  for (const Piece piece : pieces) {
    total += piece.weight;
    for (long k = 0; k < d; ++k) centre[k] += piece.weight * (cloud[piece.index][k] - first[k]);
  }
  for (long k = 0; k < d; ++k) centre[k] = first[k] + centre[k] / total;
  if (count == 1 || pieces.size() == 1) {
    if (!normalize(centre.data(), d)) centre.assign(first, first + d);
    for (long i = 0; i < count; ++i) std::copy(centre.begin(), centre.end(), target + i * d);
    return;
  }
  const Point axis = principal_axis(cloud, pieces, centre);
  std::vector<std::tuple<double, long, double>> order;
  order.reserve(pieces.size());
  for (const auto [index, weight] : pieces) {
    const double along = dot(cloud[index], axis.data(), d);
    order.emplace_back(std::isnan(along) ? 0.0 : along, index, weight);  // NaN would derail sort.
  }
  std::sort(order.begin(), order.end());
  const long half = count / 2;
  double wanted = total * half / count;
  Pieces lower, upper;
  for (const auto& [along, index, weight] : order) {
    const double taken = std::min(weight, wanted);
    wanted -= taken;
    if (taken > 0.0 || lower.empty()) lower.push_back({index, taken});
    if (taken < weight) upper.push_back({index, weight - taken});
  }
  if (upper.empty()) upper.push_back(lower.back());
  equal_cells(cloud, std::move(lower), half, target);
  equal_cells(cloud, std::move(upper), count - half, target + half * d);
}

// When a coarse copy is fine enough: it has at least `least` cells, and at most this share of the
// extent that it had at `size` cells. A cell's extent is its weight times its RMS radius. With the
// radius squared, heavy tails would take all the cells.
struct Fineness {
  long least, size;
  double share;
};

// Split the cell of greatest extent at its mean, until the copy is fine enough, there are `count`
// cells or none can be split. Write their centres of mass, which lie inside the sphere, and return
// how many there are.
inline long small_cells(Cloud cloud, long count, Fineness fineness, double* centres, double* masses) {
  const long d = cloud.dimension, stride = d + 1;
  // The rows (point, weight) themselves are moved, so that each cell is one stretch of memory.
  std::vector<double> rows, spare(cloud.count * stride), sums(d), squares(d);
  rows.reserve(spare.size());
  for (long r = 0; r < cloud.count; ++r) {
    if (!(cloud.weights[r] > 0.0)) continue;
    rows.insert(rows.end(), cloud[r], cloud[r] + d);
    rows.push_back(cloud.weights[r]);
  }
  // The extent, the cell's number, its widest axis and its rows.
  std::priority_queue<std::tuple<double, long, long, double*, double*>> queue;
  double total = 0.0, enough = 0.0;
  const auto measure = [&](long cell, double* begin, double* end) {
    double mass = 0.0, scatter = 0.0, most = 0.0;
    long widest = 0;
    for (long k = 0; k < d; ++k) sums[k] = squares[k] = 0.0;
    for (const double* row = begin; row < end; row += stride) {
      mass += row[d];
      for (long k = 0; k < d; ++k) {
        const double offset = row[k] - begin[k];
        sums[k] += row[d] * offset;
        squares[k] += row[d] * offset * offset;
      }
    }
    for (long k = 0; k < d; ++k) {
      const double shift = sums[k] / mass, part = squares[k] - shift * sums[k];
      centres[cell * d + k] = begin[k] + shift;
      scatter += part;
      if (part > most) std::tie(most, widest) = std::tie(part, k);
    }
    masses[cell] = mass;
    if (!(scatter > 0.0)) return;
    const double extent = std::sqrt(mass) * std::sqrt(scatter);
    total += extent;
    queue.emplace(extent, cell, widest, begin, end);
  };
  if (rows.empty()) return 0;
  measure(0, rows.data(), rows.data() + rows.size());
  long cells = 1;
  while (cells < count && !queue.empty()) {
    if (cells == fineness.size) enough = fineness.share * total;
    if (cells >= fineness.least && total < enough) break;
    const auto [extent, cell, axis, begin, end] = queue.top();
    queue.pop();
    total -= extent;
    const double mean = centres[cell * d + axis];
    double *low = begin, *high = spare.data();
    for (const double* row = begin; row < end; row += stride) {
      const bool below = row[axis] < mean;  // Written to both sides: a branch would be a coin toss.
      for (long k = 0; k < stride; ++k) low[k] = high[k] = row[k];
      low += below * stride;
      high += !below * stride;
    }
    std::copy(spare.data(), high, low);
    if (low == begin || low == end) continue;
    measure(cell, begin, low);
    measure(cells++, low, end);
  }
  return cells;
}

}  // namespace hrdf
