// A belief in memory and as bytes: a header, a record for each sensor and each component, and then the kernels.
#pragma once

#include "chart.h"
#include "error_model.h"

namespace hrdf {

struct Header {
  double components;                // How many there are.
  double lost;                      // The share of the belief that is uniform.
  double interval, steps, elapsed;  // The usual seconds between updates, their count, and the seconds since the last.
  // Of the last update: the probability that it was an outlier, and the normalised innovation squared.
  double log_evidence, outlier, nis, innovation[3], innovation_variance;
  double radius, probability, modes, rate[3];  // Of the estimate.
  double unresolved;                           // The share of the last update that its nodes could not follow.
};

// What has been found of one sensor, beside the noise that each model finds.
struct Channel {
  double outliers, count, variance;
  ErrorModel errors;
};

template <class Record>
constexpr long width = sizeof(Record) / sizeof(double);

using Components = std::vector<Component>;

// A belief while a call works on it. Its components may point into the bytes that it was read from, so
// a component is changed only after `own` has copied it.
struct Belief : StateLayout {
  Header header;
  Channel* channel;
  Components components;
  Arena& arena;

  Belief(const StateLayout& space, Arena& memory) : StateLayout(space), header{}, channel(nullptr), arena(memory) {}

  // An unknown state has one component of no weight, which keeps what is known of the linear state.
  bool is_known() const { return components[0].weight > 0.0; }

  long imm_size() const { return 4 * blocks() * block_size(); }
  long summary_size() const { return (rank + 1) * (rank + 2); }
  long lead_size() const { return width<Header> + summary_size() + channels * width<Channel>; }
  // The weight, the number of centres, the frame, two covariances, the rate and its variance.
  long fixed_size() const { return 2 + (rank + 1) * (rank + 1) + 2 * rank * rank + 4; }
  long record_size() const { return fixed_size() + imm_size(); }

  Component view(double* record) const {
    Component component{};
    component.rank = rank;
    component.frame = record + 2;
    component.covariance = component.frame + (rank + 1) * (rank + 1);
    component.kernel = component.covariance + rank * rank;
    component.rate = component.kernel + rank * rank;
    return component;
  }

  // A component to be filled, without an IMM.
  Component blank(long count) const {
    Component component = view(arena.take(fixed_size()));
    std::fill_n(component.rate, 4, 0.0);
    make_room(component, count);
    return component;
  }

  void make_room(Component& component, long count) const {
    component.count = count;
    component.centres = arena.take(count * (rank + 1));
    component.weights = component.centres + count * rank;
  }

  // Give up the shape: one kernel takes the whole covariance.
  void make_gaussian(Component& component) const {
    make_room(component, 1);
    std::fill_n(component.centres, rank, 0.0);
    component.weights[0] = 1.0;
    std::copy_n(component.covariance, rank * rank, component.kernel);
  }

  Component gaussian(const double* frame, const double* covariance) const {
    Component component = blank(0);
    std::copy_n(frame, (rank + 1) * (rank + 1), component.frame);
    std::copy_n(covariance, rank * rank, component.covariance);
    make_gaussian(component);
    return component;
  }

  Component own(const Component& component, bool with_imm = true) const {
    Component twin = view(arena.copy(component.frame - 2, fixed_size()));
    twin.weight = component.weight;
    twin.count = component.count;
    twin.centres = arena.copy(component.centres, component.count * rank);
    twin.weights = component.weights;
    twin.imm = component.imm && with_imm ? arena.copy(component.imm, imm_size()) : component.imm;
    return twin;
  }

  void drop_linear_state() {
    vectors = orders = models = channels = 0;
    for (Component& component : components) component.imm = nullptr;
  }

  // False if the numbers are not a belief of this space.
  bool read(const double* values, long size) {
    if (size < lead_size()) return false;
    std::copy_n(values, width<Header>, reinterpret_cast<double*>(&header));
    const double* at = values + width<Header> + summary_size();
    channel = reinterpret_cast<Channel*>(arena.copy(at, channels * width<Channel>));
    if (!(header.components >= 1.0 && lead_size() + header.components * record_size() <= size)) return false;
    double* record = const_cast<double*>(values) + lead_size();
    double* centres = record + long(header.components) * record_size();
    components.reserve(long(header.components));
    for (long i = 0; i < long(header.components); ++i, record += record_size()) {
      if (!(record[1] >= 1.0 && record[1] * (rank + 1) <= values + size - centres)) return false;
      Component& component = components.emplace_back(view(record));
      component.weight = record[0];
      component.count = long(record[1]);
      component.imm = models ? record + fixed_size() : nullptr;
      component.centres = centres;
      component.weights = centres + component.count * rank;
      centres += component.count * (rank + 1);
    }
    return centres == values + size;
  }

  long packed_size() const {
    long size = lead_size();
    for (const Component& component : components) size += record_size() + component.count * (rank + 1);
    return size;
  }

  void write(const double* summary, double* values) {
    header.components = double(components.size());
    values = std::copy_n(reinterpret_cast<const double*>(&header), width<Header>, values);
    values = std::copy_n(summary, summary_size(), values);
    values = std::copy_n(reinterpret_cast<const double*>(channel), channels * width<Channel>, values);
    for (const Component& component : components) {
      *values++ = component.weight;
      *values++ = double(component.count);
      values = std::copy_n(component.frame, fixed_size() - 2, values);
      values = std::copy_n(component.imm, imm_size(), values);
    }
    for (const Component& component : components) {
      values = std::copy_n(component.centres, component.count * rank, values);
      values = std::copy_n(component.weights, component.count, values);
    }
  }
};

}  // namespace hrdf
