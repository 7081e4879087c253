// Prints how many float32 add-and-min steps one core does a second, with everything in registers.
#include <chrono>
#include <cstdio>

#if defined(__AVX512F__)
typedef float Vec __attribute__((vector_size(64)));
#elif defined(__AVX__)
typedef float Vec __attribute__((vector_size(32)));
#else
typedef float Vec __attribute__((vector_size(16)));
#endif

int main(int argc, char**) {
  constexpr int kChains = 12;
  constexpr long kRounds = 100000000;
  Vec best[kChains];
  const Vec step = Vec{} + float(argc), cap = step * 1000;
  for (int k = 0; k < kChains; ++k) best[k] = step * float(k);
  const auto start = std::chrono::steady_clock::now();
  for (long round = 0; round < kRounds; ++round) {
#pragma GCC unroll 12
    for (int k = 0; k < kChains; ++k) {
      const Vec through = best[k] + step;
      best[k] = through < cap ? through : cap;
    }
  }
  const std::chrono::duration<double> took = std::chrono::steady_clock::now() - start;
  float used = 0;
  for (int k = 0; k < kChains; ++k) used += best[k][0];
  std::printf("%g\n", kRounds * kChains * (sizeof(Vec) / 4) / took.count());
  return used < 0;
}
