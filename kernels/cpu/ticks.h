// Journey times in 16-bit integers, for plans whose times are all whole numbers of some tick.
//
// That is exact and holds two to four times the lanes. The low bits count boardings, so a label
// can be improved in place, which takes fewer passes than one round for each boarding.
#pragma once

#include <initializer_list>

#include "runs.h"

namespace rtnd {
namespace {

template <class T>
class TickedPlan {
  using S = Simd<T>;
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;
  typedef uint16_t Labels __attribute__((vector_size(kBytes)));
  typedef uint32_t Pairs __attribute__((vector_size(kBytes)));
  typedef uint16_t Part __attribute__((vector_size(2 * S::kLanes)));
  static constexpr int kBoardingBits = 4, kMostBoardings = (1 << kBoardingBits) - 1;
  // Labels never exceed kNever, and what is added to one stays below the 2^14 that are left.
  static constexpr int kNever = 3 << 14, kLongestStep = (1 << 14 >> kBoardingBits) / 4;
  struct Step {
    int32_t station;
    uint32_t ride, board;  // twice over, since 32 bits are the cheapest to broadcast
  };

 public:
  static constexpr int kLanes = kBytes / 2, kWidest = 4;

  TickedPlan(const LinesJob<T>& job, const Runs<T>& plan, bool& allocated)
      : job_(job),
        plan_(plan),
        stations_(job.market.stations),
        steps_(4 * job.lines * job.longest, allocated),
        change_(stations_, allocated),
        labels_(int64_t{stations_} * kWidest, allocated) {}

  // False if no tick fits the design's times.
  bool read(int64_t design) {
    const T* wait = job_.wait + design * job_.wait_stride;
    for (const T scale : {1, 2, 4, 10, 20}) {
      scale_ = scale;
      if (whole(wait, job_.lines, true) && whole(job_.change, stations_, false) &&
          whole(job_.ride + design * job_.ride_stride, 2 * job_.lines * (job_.longest - 1), false)) {
        lay_out(wait);
        return true;
      }
    }
    return false;
  }

  // Finds the journeys to the destinations from `first` on. False if a label may have overflowed.
  bool find(int first) {
    first_ = first;
    switch ((stations_ - first + kLanes - 1) / kLanes) {
      case 1: return settle<1>();
      case 2: return settle<2>();
      case 3: return settle<3>();
      default: return settle<kWidest>();
    }
  }

  // The journeys from a station to one vector of destinations.
  RTND_INLINE void get(int station, int column, Vec& time, Ints& boardings) const {
    Part part;
    std::memcpy(&part, reinterpret_cast<const uint16_t*>(labels_ + station * width_) + column - first_, sizeof part);
    const Ints label = widen(part);
    const Ints journey = label != 0 ? label - change_[station] : label;
    time = __builtin_convertvector(journey >> kBoardingBits, Vec);
    if (scale_ != 1) time /= scale_;
    time = label < kNever ? time : S::all(S::kInfinity);
    boardings = journey & kMostBoardings & (label < kNever);
  }

 private:
  static RTND_INLINE Ints widen(Part part) {
#if defined(__AVX512F__)
    if constexpr (sizeof(T) == 4) return (Ints)_mm512_maskz_cvtepu16_epi32(0xffff, (__m256i)part);
#elif defined(__AVX2__)
    if constexpr (sizeof(T) == 4) return (Ints)_mm256_cvtepu16_epi32((__m128i)part);
#endif
    return __builtin_convertvector(part, Ints);
  }

  static RTND_INLINE Labels all(uint32_t twice) {
    return (Labels)(Pairs{} + twice);
  }

  static RTND_INLINE Labels capped_sum(Labels a, Labels b) {
#if defined(__AVX512F__)
    return (Labels)_mm512_adds_epu16((__m512i)a, (__m512i)b);
#elif defined(__AVX2__)
    return (Labels)_mm256_adds_epu16((__m256i)a, (__m256i)b);
#else
    return (a + b) | (Labels)(a + b < a);
#endif
  }

  bool whole(const T* values, int64_t count, bool may_be_infinite) const {
    constexpr T kRounder = sizeof(T) == 4 ? 0x1.8p23 : 0x1.8p52, kError = sizeof(T) == 4 ? 0x1p-23 : 0x1p-52;
    for (int64_t at = 0; at < count; at += S::kLanes) {
      const Vec value = S::load(values + at, count - at), ticks = value * scale_;
      const Vec error = ticks - ((ticks + kRounder) - kRounder);
      Ints fits = (S::max(error, -error) <= ticks * kError) & (ticks < T(kLongestStep));
      if (may_be_infinite) fits |= value == S::kInfinity;
      if (S::any(~fits)) return false;
    }
    return true;
  }

  // A label includes the change at its station, so that alighting there costs nothing more.
  void lay_out(const T* wait) {
    const auto label_of = [scale = scale_](T time) {
      return uint32_t(int32_t(time * scale + T(0.5))) << kBoardingBits;
    };
    if (scale_ != change_scale_) {
      for (int s = 0; s < stations_; ++s) change_[s] = label_of(job_.change[s]);
      change_scale_ = scale_;
    }
    const auto* __restrict const slots = plan_.slots + 0;
    Step* __restrict step = steps_;
    const int32_t* __restrict const change = change_;
    int64_t longest_run = 0;
    for (int r = 0; r < plan_.run_count; ++r) {
      const auto run = plan_.runs[r];
      if (!(wait[run.line] < S::kInfinity)) continue;
      const uint32_t board = label_of(wait[run.line]) + 1;
      // An endless ride leads to a run's first stop, so that all runs make one loop without branches.
      *step++ = {slots[run.last].station, ~uint32_t{0}, 0};
      int64_t length = 0;
      for (int slot = run.last; slot-- > run.first;) {
        const int32_t station = slots[slot].station;
        const uint32_t ride = label_of(slots[slot].ride);
        *step++ = {station, ride * 0x10001u, (board + change[station]) * 0x10001u};
        length += ride;
      }
      if (length > longest_run) longest_run = length;
    }
    step_count_ = step - steps_;
    safe_ = kNever - longest_run - (2 * kLongestStep << kBoardingBits);
  }

  template <int kWidth>
  __attribute__((noinline)) bool settle() {
    width_ = kWidth;
    Labels* __restrict const labels = labels_;
    const int stations = stations_, first = first_;
    Labels lanes;
#pragma GCC unroll 32
    for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = lane;
    for (int s = 0; s < stations; ++s) {
      for (int k = 0; k < kWidth; ++k) {
        labels[s * kWidth + k] = (Labels)(lanes != uint16_t(s - first - k * kLanes)) & uint16_t{kNever};
      }
    }
    // Labels only fall, so their sums show whether any has changed.
    Pairs before = {};
    for (bool improved = true; improved;) {
      Labels aboard[kWidth] = {};
#pragma GCC unroll 2
      for (const Step *step = steps_, *end = step + step_count_; step < end; ++step) {
        Labels* const here = labels + int64_t{step->station} * kWidth;
        const Labels ride = all(step->ride), board = all(step->board);
#pragma GCC unroll 4
        for (int k = 0; k < kWidth; ++k) {
          const Labels known = here[k], stay = capped_sum(aboard[k], ride), boarded = stay + board;
          here[k] = boarded < known ? boarded : known;
          aboard[k] = stay < known ? stay : known;
        }
      }
      Pairs sums = {};
      for (int at = 0; at < stations * kWidth; ++at) sums += ((Pairs)labels[at] >> 16) + ((Pairs)labels[at] & 0xffff);
      improved = S::any((Ints)(sums ^ before) != 0);
      before = sums;
    }
    Labels doubt = {};
    const uint16_t safe = safe_ > 0 ? safe_ : 0;
    for (int at = 0; at < stations * kWidth; ++at) {
      const Labels label = labels[at];
      doubt |= (Labels)(((label & kMostBoardings) == kMostBoardings) | ((label >= safe) & (label != kNever)));
    }
    return !S::any((Ints)doubt != 0);
  }

  const LinesJob<T>& job_;
  const Runs<T>& plan_;
  const int stations_;
  T scale_ = 1, change_scale_ = 0;
  int first_ = 0, width_ = 1;
  int64_t step_count_ = 0, safe_ = 0;
  Scratch<Step> steps_;
  Scratch<int32_t> change_;
  Scratch<Labels> labels_;
};

}  // namespace
}  // namespace rtnd
