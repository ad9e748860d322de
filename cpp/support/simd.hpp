// Vector instructions, chosen at run time so that one binary serves every CPU.
//
// Write a loop once, plainly or with `Pack`, and call it as `simd::run([&] { ... })`. The lambda,
// with all that it calls, is compiled twice: for the baseline CPU, and for AVX2 with FMA.
#pragma once

#include <cstddef>
#include <cstring>

namespace nearpoint {

using Index = std::ptrdiff_t;

namespace simd {

constexpr Index kWidth = 4;

#if defined(__GNUC__)
using Pack = double __attribute__((vector_size(kWidth * sizeof(double))));
#else
struct Pack {
  double lanes[kWidth];
  double& operator[](Index i) { return lanes[i]; }
  double operator[](Index i) const { return lanes[i]; }
};
inline Pack operator+(Pack a, Pack b) {
  return {a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]};
}
inline Pack operator-(Pack a, Pack b) {
  return {a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3]};
}
inline Pack operator*(Pack a, Pack b) {
  return {a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]};
}
inline Pack& operator+=(Pack& a, Pack b) { return a = a + b; }
inline Pack& operator-=(Pack& a, Pack b) { return a = a - b; }
#endif

#if defined(__GNUC__)
// With memcpy, GCC keeps an array of packs in memory rather than in registers.
typedef double Unaligned __attribute__((vector_size(sizeof(Pack)), aligned(8), may_alias));
inline Pack load(const double* from) { return *reinterpret_cast<const Unaligned*>(from); }
inline void store(double* to, const Pack& pack) { *reinterpret_cast<Unaligned*>(to) = pack; }
#else
inline Pack load(const double* from) {
  Pack pack;
  std::memcpy(&pack, from, sizeof pack);
  return pack;
}
inline void store(double* to, const Pack& pack) { std::memcpy(to, &pack, sizeof pack); }
#endif
inline Pack broadcast(double value) { return Pack{value, value, value, value}; }
inline double sum(const Pack& pack) { return (pack[0] + pack[2]) + (pack[1] + pack[3]); }

#if defined(__GNUC__) && defined(__x86_64__)
inline bool detect_avx2() noexcept {
  __builtin_cpu_init();
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}
inline const bool kHasAvx2 = detect_avx2();

// `flatten` inlines every call, so no AVX2 copy of a shared inline function reaches the linker.
template <class Loop>
__attribute__((target("avx2,fma"), flatten)) auto run_avx2(const Loop& loop) {
  return loop();
}

template <class Loop>
auto run(const Loop& loop) {
  return kHasAvx2 ? run_avx2(loop) : loop();
}
#else
template <class Loop>
auto run(const Loop& loop) {
  return loop();
}
#endif

}  // namespace simd
}  // namespace nearpoint
