// What the threads of a block do together. No kernel relies on a warp moving in step.
//
// Results repeat to the last digit. Atomics only take a least value or add whole numbers, which no order changes.
#pragma once

#include "../rules/tally.h"
#include "../rules/ties.h"

namespace rtnd {

constexpr int kWarp = 32;
constexpr int kPlainSums = kMoreBoardings + 1;
constexpr int kNoKey = 0x7fffffff;
// What every card from sm_75 on gives a block without being asked.
constexpr size_t kSharedBytes = 48 << 10;

template <class T>
__device__ inline T never() {
  return T(INFINITY);
}

template <class T>
__host__ __device__ inline T lesser(T a, T b) {
  return a < b ? a : b;
}

// The indices live on the device, where the host cannot check them.
__device__ inline int within(int value, int end) { return value < 0 ? 0 : value < end ? value : end - 1; }

// The operations that the shared rules take, on one number.
template <class T>
struct Scalar {
  using Vec = T;
  using Ints = int;
  static constexpr T kInfinity = T(INFINITY);

  static RTND_MEMBER T all(T value) { return value; }
  static RTND_MEMBER T min(T a, T b) { return a < b ? a : b; }
  static RTND_MEMBER T max(T a, T b) { return a > b ? a : b; }
  static RTND_MEMBER T keep(bool wanted, T value) { return wanted ? value : 0; }
  static RTND_MEMBER void add_if(bool wanted, T& sum, T a, T b = 1) { sum += wanted ? a * b : 0; }
  static RTND_MEMBER T reciprocal(T x) { return 1 / x; }
  static RTND_MEMBER T exp(T x) { return std::exp(min(x, T(sizeof(T) == 4 ? 80 : 700))); }
};

// One thread's part of a design's sums.
template <class T, bool kPlain, bool kBoardings>
struct Share : TallyOf<T, Scalar<T>, kJobsChoice, kPlain, kBoardings> {
  // Returns what the pair puts on its journey.
  __device__ T add_pair(const Travellers<T>& travellers, int64_t pair, T time, int boardings) {
    const int64_t own = travellers.per_pair ? pair : 0;
    return this->add(travellers, time, boardings, travellers.demand[pair], travellers.alt_time[pair],
                     travellers.alpha[own], travellers.beta[own]);
  }

  __device__ T add_mixed_pair(const Travellers<T>& travellers, int64_t pair, T time, const T* shares) {
    const int64_t own = travellers.per_pair ? pair : 0;
    const T alt_time = travellers.alt_time[pair], alpha = travellers.alpha[own], beta = travellers.beta[own];
    return this->add_mixed(travellers, time, shares, travellers.demand[pair], alt_time, alpha, beta,
                           this->odds_against(time, alt_time, alpha, beta));
  }
};

// Hands out the parts of a block's working memory. Without a base, it only measures them.
struct Carver {
  unsigned char* base;
  size_t alignment, used = 0;

  template <class Item>
  __host__ __device__ Item* take(size_t count) {
    Item* const part = base ? reinterpret_cast<Item*>(base + used) : nullptr;
    used += (count * sizeof(Item) + alignment - 1) / alignment * alignment;
    return part;
  }
};

// `near` is shared memory, if what a kernel puts there fits. `far` is the block's part of a global workspace.
struct Memory {
  Carver near, far;

  __host__ __device__ Memory(unsigned char* near, unsigned char* far) : near{near, 16}, far{far, 128} {}
};

// Adds up the threads' numbers in a fixed order.
template <class T>
class Adder {
  static constexpr int kAtOnce = 4, kPartials = kWarp / kAtOnce;

 public:
  __host__ __device__ Adder(Carver& carver, int threads) : scratch_(carver.take<T>(kAtOnce * threads + kWarp)) {}

  // One thread calls write(k, total) for each k.
  template <int kCount, class Write>
  __device__ void add_up(const T* values, Write write) const {
    const int threads = blockDim.x, thread = threadIdx.x;
    T* const partials = scratch_ + kAtOnce * threads;
#pragma unroll
    for (int first = 0; first < kCount; first += kAtOnce) {
#pragma unroll
      for (int k = 0; k < kAtOnce; ++k) scratch_[k * threads + thread] = first + k < kCount ? values[first + k] : 0;
      __syncthreads();
      if (thread < kWarp) {
        T total = 0;
        const T* const column = scratch_ + thread / kPartials * threads;
        for (int other = thread % kPartials; other < threads; other += kPartials) total += column[other];
        partials[thread] = total;
      }
      __syncthreads();
      if (thread < kAtOnce && first + thread < kCount) {
        T total = 0;
        for (int part = 0; part < kPartials; ++part) total += partials[thread * kPartials + part];
        write(first + thread, total);
      }
    }
  }

  // Every thread gets it.
  __device__ T total(T value) const {
    add_up<1>(&value, [&](int, T sum) { scratch_[0] = sum; });
    __syncthreads();
    const T sum = scratch_[0];
    __syncthreads();
    return sum;
  }

  // A design's sums, `stride` apart. Slopes that nobody asked for are 0.
  __device__ void write_sums(const T* sums, bool slopes, T* out, int64_t stride) const {
    add_up<kPlainSums>(sums, [&](int sum, T total) { out[sum * stride] = total; });
    T* const after = out + kPlainSums * stride;
    if (slopes) {
      add_up<kSumCount - kPlainSums>(sums + kPlainSums, [&](int sum, T total) { after[sum * stride] = total; });
    } else if (threadIdx.x < kSumCount - kPlainSums) {
      after[threadIdx.x * stride] = 0;
    }
  }

 private:
  T* scratch_;
};

// Times that are not negative are in the order of their bits.
__device__ inline void lower(float* label, float time) { atomicMin(reinterpret_cast<int*>(label), __float_as_int(time)); }
__device__ inline void lower(double* label, double time) {
  atomicMin(reinterpret_cast<long long*>(label), __double_as_longlong(time));
}

// Riders as whole numbers of a small unit, which threads can add in any order.
using Count = unsigned long long;

template <class T>
class Unit {
 public:
  // All threads take part. The most that the pairs could put anywhere fills 60 bits.
  __device__ Unit(const Travellers<T>& travellers, const Adder<T>& adder) {
    if (travellers.flows == kNoFlows) return;
    T most = 0;
    for (int64_t pair = threadIdx.x; pair < travellers.stations * travellers.stations; pair += blockDim.x) {
      const int64_t own = travellers.per_pair ? pair : 0;
      // No slope of a sum in a journey's time is steeper than this.
      const T steepest = 2 + fabs(travellers.alpha[own]) + fabs(travellers.beta[own]);
      const bool slopes = travellers.flows != kRiders && travellers.choice < kThreshold;
      most += fabs(travellers.demand[pair]) * (slopes ? steepest : 1);
    }
    frexp(adder.total(most), &exponent_);
  }

  __device__ Count count(T amount) const { return Count(llrint(ldexp(amount, kBits - exponent_))); }
  __device__ T amount(Count count) const { return ldexp(T(static_cast<long long>(count)), exponent_ - kBits); }

 private:
  static constexpr int kBits = 60;
  int exponent_ = 0;
};

// Makes `counts`, of which there are `size`, their running totals before each, and puts the whole after them.
// `scratch` has a number for each thread.
__device__ inline void to_starts(int* counts, int size, int* scratch) {
  const int threads = blockDim.x, each = (size + threads - 1) / threads;
  const int first = lesser<int>(threadIdx.x * each, size), end = lesser(first + each, size);
  int own = 0;
  for (int at = first; at < end; ++at) own += counts[at];
  scratch[threadIdx.x] = own;
  __syncthreads();
  if (threadIdx.x == 0) {
    int total = 0;
    for (int thread = 0; thread < threads; ++thread) {
      const int count = scratch[thread];
      scratch[thread] = total;
      total += count;
    }
    counts[size] = total;
  }
  __syncthreads();
  for (int at = first, total = scratch[threadIdx.x]; at < end; ++at) {
    const int count = counts[at];
    counts[at] = total;
    total += count;
  }
  __syncthreads();
}

// How a kernel shares out a job. Each piece of work is a block's.
struct Shape {
  int64_t pieces;
  int threads;
  int width = kWarp;  // the destinations that are routed together
};

__host__ inline int threads_for(int64_t useful, int most) {
  return int(lesser<int64_t>((useful + kWarp - 1) / kWarp * kWarp, most));
}

}  // namespace rtnd
