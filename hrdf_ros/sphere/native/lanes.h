// Vectors of doubles whose width is chosen at run time.
//
// Lanes use only IEEE add, multiply, divide and square root, and the build forbids fused
// multiply-add. So a loop that gives each lane its own sum has the same bits on every processor.
// A sum across lanes does too if it uses one fixed width, whatever `dispatch` offers.
#pragma once

#include <cmath>
#include <cstdint>
#include <type_traits>

#pragma GCC diagnostic ignored "-Wpsabi"  // No call passes a vector: they are all inlined.

// Code under `dispatch` must be inlined to be compiled for the wider instructions.
#define HRDF_INLINED __attribute__((always_inline))
#define HRDF_INLINE inline HRDF_INLINED

namespace hrdf {

template <class Number, int Width>
struct Vector {
  typedef Number Type __attribute__((vector_size(Width * sizeof(Number))));
};

template <int Width>
using Lanes = typename Vector<double, Width>::Type;

template <class V>
constexpr int width_of = sizeof(V) / sizeof(V{}[0]);

template <class V>
HRDF_INLINE V root(V x) {
  V result = x;
#pragma GCC unroll 1  // Left as a loop, this becomes one vector instruction.
  for (int lane = 0; lane < width_of<V>; ++lane) result[lane] = std::sqrt(x[lane]);
  return result;
}

// The larger of each pair; b where either is NaN.
template <class V>
HRDF_INLINE V larger(V a, V b) {
  V result;
#pragma GCC unroll 1
  for (int lane = 0; lane < width_of<V>; ++lane) {
    result[lane] = a[lane] > b[lane] ? a[lane] : b[lane];
  }
  return result;
}

// e^x for x <= 700, to about 1e-15; e^-700 for anything below -700, and for NaN.
template <class V>
HRDF_INLINE V exponential(V x) {
  using Bits = typename Vector<std::uint64_t, width_of<V>>::Type;
  constexpr double shifter = 0x1.8p52;  // Adding this leaves the nearest integer in the low bits.
  x = larger(x, V{} - 700.0);
  const V shifted = x * 0x1.71547652b82fep0 + shifter, doublings = shifted - shifter;
  const V r = (x - doublings * 0x1.62e42feep-1) - doublings * 0x1.a39ef35793c76p-33;
  // The Pade approximant of order 6, for |r| <= ln(2) / 2.
  const V s = r * r;
  const V even = 665280.0 + s * (75600.0 + s * (840.0 + s));
  const V odd = r * (332640.0 + s * (10080.0 + s * 42.0));
  return (V)((Bits)((even + odd) / (even - odd)) + ((Bits)shifted << 52));
}

// The most lanes that this processor has.
inline int widest() {
#if defined(__x86_64__)
  return __builtin_cpu_supports("avx512f") ? 8 : __builtin_cpu_supports("avx2") ? 4 : 2;
#else
  return 2;
#endif
}

#if defined(__x86_64__)
template <class Work>
__attribute__((target("avx512f"))) void with_avx512(Work& work) {
  work(std::integral_constant<int, 8>{});
}

template <class Work>
__attribute__((target("avx2"))) void with_avx2(Work& work) {
  work(std::integral_constant<int, 4>{});
}
#endif

// Compile `work` once for each width, and run the one asked for:
//   dispatch(widest(), [&](auto width) HRDF_INLINED { using V = Lanes<width>; ... });
template <class Work>
void dispatch([[maybe_unused]] int width, Work work) {
#if defined(__x86_64__)
  if (width == 8) return with_avx512(work);
  if (width == 4) return with_avx2(work);
#endif
  work(std::integral_constant<int, 2>{});
}

}  // namespace hrdf
