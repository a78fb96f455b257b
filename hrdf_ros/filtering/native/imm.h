// A component's interacting-multiple-model filter (IMM): for each motion model, one Gaussian over the
// position in the component's chart and the linear state. That is a row of 3-vectors, the derivatives
// and then the bias states, in frames that do not depend on the chart.
#pragma once

#include "belief.h"
#include "quaternion.h"

namespace hrdf {

// One model's view of a sensor.
struct Noise {
  Quad ratio;  // Its variance over the one that the sensor states.
  Quad count;  // How many measurements that rests on.
  Quad fit;    // The recent squared innovations over what was expected.
};

// Four models.
struct ModelBlock {
  long n, used;  // The states, and how many of them any of the four has. The others stay zero.
  Quad &probability, &share, *mean, *covariance;
  Noise* noise;

  HRDF_INLINE ModelBlock(const StateLayout& space, const Component& component, long index)
      : ModelBlock(space.states(),
                   space.vectors > space.orders ? space.states() : space.rank + 3 * long(space.table[index].order[3]),
                   reinterpret_cast<Quad*>(component.imm) + index * space.block_size()) {}
  HRDF_INLINE ModelBlock(long states, long count, Quad* at)
      : n(states),
        used(count),
        probability(at[0]),
        share(at[1]),
        mean(at + 2),
        covariance(mean + n),
        noise(reinterpret_cast<Noise*>(covariance + n * n)) {}

  HRDF_INLINE Quad& operator()(long a, long b) const { return covariance[a * n + b]; }

  HRDF_INLINE void add(long a, long b, const Quad& value) const {
    (*this)(a, b) += value;
    if (a != b) (*this)(b, a) += value;
  }

  // z becomes F z, where `map(z, stride)` applies F to a vector in place.
  template <class Map>
  HRDF_INLINE void transform(Map map) const {
    map(mean, 1);
    for (long a = 0; a < used; ++a) map(covariance + a * n, 1);
    for (long a = 0; a < used; ++a) map(covariance + a, n);
  }

  // Multiply the states from `first` to before `last` by a factor, but leave their means.
  HRDF_INLINE void stretch(long first, long last, const Quad& factor) const {
    last = std::min(last, used);
    if (first == 0 && last == used) {
      const Quad square = factor * factor;
      for (long a = 0; a < used; ++a) {
        for (long b = 0; b < used; ++b) (*this)(a, b) *= square;
      }
      return;
    }
    for (long a = first; a < last; ++a) {
      for (long b = 0; b < used; ++b) (*this)(a, b) *= factor, (*this)(b, a) *= factor;
    }
  }

  // Become the moments of a mixture in which another Gaussian has the share `f`.
  // It comes whole: a pointer to Quad, deduced by a template, would be taken for aligned.
  template <class Other>
  HRDF_INLINE void blend(const Quad& f, const Other& other, Quad* gap) const {
    const Quad kept = 1.0 - f, both = f * kept;
    for (long a = 0; a < used; ++a) {
      gap[a] = other.mean[a] - mean[a];
      mean[a] += f * gap[a];
      const Quad scaled = both * gap[a];
      for (long b = 0; b <= a; ++b) {
        (*this)(b, a) = (*this)(a, b) = kept * (*this)(a, b) + f * other.covariance[a * n + b] + scaled * gap[b];
      }
    }
  }
};

inline Quad* quads(const Belief& belief, long count) { return reinterpret_cast<Quad*>(belief.arena.take(4 * count)); }

template <class Work>
HRDF_INLINE void each_block(const StateLayout& space, const Component& component, Work work) {
  for (long index = 0; index < space.blocks(); ++index) work(ModelBlock(space, component, index), index);
}

// The mean over all models of `value(block)`.
template <class Value>
HRDF_INLINE double expected(const StateLayout& space, const Component& component, Value value) {
  Quad sum{};
  each_block(space, component, [&](ModelBlock block, long) HRDF_INLINED { sum += block.probability * value(block); });
  return total(sum);
}

// The rows (rank x 3) that take a small turn about the world's axes to a step in the chart.
inline void world_axes(const double* frame, long k, double* rows) {
  const double inverse[4] = {-frame[0], -frame[1], -frame[2], frame[3]};
  for (long a = 0; a < k; ++a) {
    double turn[4];
    k == 2 ? cross(frame, frame + 3 * (a + 1), turn) : multiply_quaternions(frame + 4 * (a + 1), inverse, turn);
    for (int j = 0; j < 3; ++j) rows[3 * a + j] = (k == 2 ? 1.0 : 0.5) * turn[j];
  }
}

// The same for a turn of the body about its own axes, which turns what it sees the other way.
inline void body_axes(const double* frame, long k, double* rows) {
  const double inverse[4] = {-frame[0], -frame[1], -frame[2], frame[3]};
  for (long a = 0; a < k; ++a) {
    double turn[4];
    k == 2 ? cross(frame + 3 * (a + 1), frame, turn) : multiply_quaternions(inverse, frame + 4 * (a + 1), turn);
    for (int j = 0; j < 3; ++j) rows[3 * a + j] = (k == 2 ? 1.0 : 0.5) * turn[j];
  }
}

// Turn a frame by a rotation vector of the world.
inline void turn_frame(double* frame, long k, const double* vector) {
  const double angle = std::sqrt(dot(vector, vector, 3));
  const double sine = angle > 1e-8 ? std::sin(0.5 * angle) / angle : 0.5, cosine = std::cos(0.5 * angle);
  const double turn[4] = {sine * vector[0], sine * vector[1], sine * vector[2], cosine};
  const double inverse[4] = {-turn[0], -turn[1], -turn[2], cosine};
  for (double* row = frame; row < frame + (k + 1) * (k + 1); row += k + 1) {
    double turned[4];
    k == 2 ? seen_from(inverse, row, turned) : multiply_quaternions(turn, row, turned);
    std::copy_n(turned, k + 1, row);
  }
}

template <long K>
HRDF_INLINE void centre_models(const Belief& belief, Component& component, double* offset) {
  const long rates = belief.orders ? 3 : 0;
  Quad means[K + 3] = {}, spreads[K * K] = {}, rate_spread{};
  each_block(belief, component, [&](ModelBlock block, long) HRDF_INLINED {
    for (long a = 0; a < K; ++a) means[a] += block.probability * block.mean[a];
    for (long j = 0; rates && j < 3; ++j) means[K + j] += block.probability * block.mean[K + j];
  });
  for (long a = 0; a < K; ++a) offset[a] = total(means[a]);
  for (long j = 0; j < rates; ++j) component.rate[j] = total(means[K + j]);
  const double *x = component.frame, *rate = component.rate;
  each_block(belief, component, [&](ModelBlock block, long) HRDF_INLINED {
    for (long a = 0; a < K; ++a) {
      block.mean[a] -= offset[a];
      for (long b = 0; b <= a; ++b)
        spreads[a * K + b] += block.probability * (block(a, b) + block.mean[a] * block.mean[b]);
    }
    // A direction's spin about itself is seldom known, and does not move it.
    for (long i = 0; rates && i < 3; ++i) {
      for (long j = K == 2 ? 0 : i; j <= i; ++j) {
        const double across = (i == j) - (K == 2 ? (i == j ? 1.0 : 2.0) * x[i] * x[j] : 0.0);
        rate_spread += across * block.probability *
                       (block(K + i, K + j) + (block.mean[K + i] - rate[i]) * (block.mean[K + j] - rate[j]));
      }
    }
  });
  for (long a = 0; a < K; ++a) {
    for (long b = 0; b <= a; ++b)
      component.covariance[a * K + b] = component.covariance[b * K + a] = total(spreads[a * K + b]);
  }
  keep_invertible(component.covariance, Fixed<K>{});
  if (rates) component.rate[3] = total(rate_spread) / K;
}

// Centre the models on their common mean, which is returned in `offset` for the caller to move
// the frame by, and give the component their covariance and their rate.
inline void centre(const Belief& belief, Component& component, double* offset) {
  vectorized([&]() HRDF_INLINED {
    belief.rank == 2 ? centre_models<2>(belief, component, offset) : centre_models<3>(belief, component, offset);
  });
}

inline void move_frame(Component& component, const double* offset) {
  double before[16];
  std::copy_n(component.frame, (component.rank + 1) * (component.rank + 1), before);
  component.rank == 2 ? shift(before, Fixed<2>{}, offset, component.frame)
                      : shift(before, Fixed<3>{}, offset, component.frame);
}

// Make the component the Gaussian that its models add up to.
inline void gather(const Belief& belief, Component& component) {
  double offset[3];
  centre(belief, component, offset);
  move_frame(component, offset);
  belief.make_gaussian(component);
}

// Give every model the component's position, with no tie to the linear state.
inline void untie(const Belief& belief, Component& component) {
  const long k = belief.rank;
  each_block(belief, component, [&](ModelBlock block, long) {
    block.stretch(0, k, Quad{});
    for (long a = 0; a < k; ++a) {
      block.mean[a] = Quad{};
      for (long b = 0; b < k; ++b) block(a, b) += component.covariance[a * k + b];
    }
  });
}

// Take the models' positions into another chart: y becomes offset + turn y.
inline void rechart(const Belief& belief, Component& component, const double* offset, const double* turn) {
  const long k = belief.rank;
  vectorized([&]() HRDF_INLINED {
    each_block(belief, component, [&](ModelBlock block, long) HRDF_INLINED {
      block.transform([&](Quad* z, long stride) HRDF_INLINED {
        Quad turned[3] = {};
        for (long a = 0; a < k; ++a) {
          for (long b = 0; b < k; ++b) turned[a] += turn[a * k + b] * z[b * stride];
        }
        for (long a = 0; a < k; ++a) z[a * stride] = turned[a];
      });
      for (long a = 0; a < k; ++a) block.mean[a] += offset[a];
    });
  });
}

// Mix a second IMM in the same chart into a component's, model by model.
inline void merge_imms(const Belief& belief, Component& component, const Component& second) {
  const double share = second.weight / (component.weight + second.weight);
  Quad* gap = quads(belief, belief.states());
  vectorized([&]() HRDF_INLINED {
    each_block(belief, component, [&](ModelBlock block, long index) HRDF_INLINED {
      const ModelBlock other(belief, second, index);
      const Quad added = share * other.probability;
      block.probability = (1.0 - share) * block.probability + added;
      const Quad f = added / (block.probability + 1e-300);
      block.blend(f, other, gap);
      block.share += share * (other.share - block.share);
      Quad *noise = &block.noise->ratio, *others = &other.noise->ratio;
      for (long i = 0; i < 3 * belief.channels; ++i) noise[i] += f * (others[i] - noise[i]);
    });
  });
}

}  // namespace hrdf
