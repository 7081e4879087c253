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

  uint32_t label_of(T time) const { return int32_t(time * scale_ + T(0.5)) << kBoardingBits; }

  // A label includes the change at its station, so that alighting there costs nothing more.
  void lay_out(const T* wait) {
    for (int s = 0; s < stations_; ++s) change_[s] = label_of(job_.change[s]);
    Step* __restrict step = steps_;
    const int32_t* __restrict const change = change_;
    int64_t longest_run = 0;
    for (int r = 0; r < plan_.run_count; ++r) {
      const auto run = plan_.runs[r];
      if (!(wait[run.line] < S::kInfinity)) continue;
      const uint32_t board = label_of(wait[run.line]) + 1;
      // A run's first step holds its number of hops in place of a ride.
      *step++ = {plan_.slots[run.last].station, uint32_t(run.last - run.first), 0};
      int64_t length = 0;
      for (int slot = run.last; slot-- > run.first;) {
        const int32_t station = plan_.slots[slot].station;
        const uint32_t ride = label_of(plan_.slots[slot].ride);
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
    for (int at = 0; at < stations_ * kWidth; ++at) labels[at] = Labels{} + uint16_t{kNever};
    for (int lane = 0; lane < kWidth * kLanes && first_ + lane < stations_; ++lane) {
      labels[(first_ + lane) * kWidth + lane / kLanes][lane % kLanes] = 0;
    }
    // Labels only fall, so their sums show whether any has changed.
    Pairs before = {};
    for (bool improved = true; improved;) {
      for (const Step *step = steps_, *end = step + step_count_; step < end;) {
        Labels aboard[kWidth];
        for (int k = 0; k < kWidth; ++k) aboard[k] = labels[int64_t{step->station} * kWidth + k];
        const Step* const last = step + step->ride;
        while (step++ < last) {
          Labels* const here = labels + int64_t{step->station} * kWidth;
          const Labels ride = all(step->ride), board = all(step->board);
#pragma GCC unroll 4
          for (int k = 0; k < kWidth; ++k) {
            const Labels known = here[k], stay = aboard[k] + ride, boarded = stay + board;
            here[k] = boarded < known ? boarded : known;
            aboard[k] = stay < known ? stay : known;
          }
        }
      }
      Pairs sums = {};
      for (int at = 0; at < stations_ * kWidth; ++at) sums += ((Pairs)labels[at] >> 16) + ((Pairs)labels[at] & 0xffff);
      improved = S::any((Ints)(sums ^ before) != 0);
      before = sums;
    }
    Labels doubt = {};
    const uint16_t safe = safe_ > 0 ? safe_ : 0;
    for (int at = 0; at < stations_ * kWidth; ++at) {
      const Labels label = labels[at];
      doubt |= (Labels)(((label & kMostBoardings) == kMostBoardings) | ((label >= safe) & (label != kNever)));
    }
    return !S::any((Ints)doubt != 0);
  }

  const LinesJob<T>& job_;
  const Runs<T>& plan_;
  const int stations_;
  T scale_ = 1;
  int first_ = 0, width_ = 1;
  int64_t step_count_ = 0, safe_ = 0;
  Scratch<Step> steps_;
  Scratch<int32_t> change_;
  Scratch<Labels> labels_;
};

}  // namespace
}  // namespace rtnd
