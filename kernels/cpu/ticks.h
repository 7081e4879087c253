// Journey times in integers. Their low bits count boardings, so a label can be improved in place, which takes
// fewer passes than one round for each boarding.
//
// 16 bits are exact for plans whose times are all whole numbers of some tick, and hold two to four times the lanes.
// 32 bits take any times, rounded about as finely as float32 rounds a journey.
#pragma once

#include <initializer_list>

#include "outline.h"

namespace rtnd {
namespace {

template <class T, class Label>
class TickedPlan {
  using S = Simd<T>;
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;
  static constexpr bool kExact = sizeof(Label) == 2;
  using Labels = typename VectorOf<Label, kBytes / sizeof(Label)>::Type;
  typedef uint32_t Pairs __attribute__((vector_size(kBytes)));
  using Part = typename VectorOf<Label, S::kLanes>::Type;
  static constexpr int kBoardingBits = 4, kMostBoardings = (1 << kBoardingBits) - 1;
  // Labels never exceed kNever, and what is added to one stays below the quarter of the range that is left.
  static constexpr Label kNever = Label{3} << (8 * sizeof(Label) - 2);
  static constexpr int kLongestStep = kExact ? 1 << 8 : 1 << 21;
  // Each boarding counts these ticks more, so that rounding does not decide a tie. They are taken off at the end.
  static constexpr int kTieTicks = kExact ? 0 : 6;
  // So a label below this was not cut off, and nor were those of the next stops.
  static constexpr Label kSafe = kNever - ((3 * kLongestStep + 1 + kTieTicks) << kBoardingBits);
  typedef int32_t Words __attribute__((vector_size(4 * S::kLanes)));

 public:
  static constexpr int kLanes = kBytes / sizeof(Label), kWidest = 4;

  TickedPlan(const LinesJob<T>& job, const Outline<T>& outline, bool& allocated)
      : job_(job),
        outline_(outline),
        stations_(job.travellers.stations),
        segments_(2 * job.lines * (job.longest - 1)),
        ride_(segments_ + S::kLanes, allocated),
        wait_(job.lines + S::kLanes, allocated),
        change_(stations_ + S::kLanes, allocated),
        labels_(int64_t{stations_} * kWidest, allocated),
        sums_(stations_, allocated),
        fresh_(stations_, allocated) {
    for (int station = 1; station < stations_; ++station) same_change_ &= job.change[station] == job.change[0];
  }

  // False if no tick fits the design's times.
  bool read(int64_t design) {
    if constexpr (!kExact) return read_as(design, fine_scale(design));
    for (const T scale : {1, 2, 4, 10, 20}) {
      if (read_as(design, scale)) return true;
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
    std::memcpy(&part, reinterpret_cast<const Label*>(labels_ + station * width_) + column - first_, sizeof part);
    if constexpr (kExact) {
      const Ints label = widen(part);
      const Ints journey = label != 0 ? label - (change_[station] & 0xffff) : label;
      time = __builtin_convertvector(journey >> kBoardingBits, Vec);
      if (scale_ != 1) time /= scale_;
      time = label < kNever ? time : S::all(S::kInfinity);
      boardings = journey & kMostBoardings & (label < kNever);
    } else {
      const Ints reached = __builtin_convertvector(part != kNever, Ints);
      const Part journey = part != 0 ? part - Label(change_[station]) : part;
      boardings = __builtin_convertvector(journey & kMostBoardings, Ints) & reached;
      const Ints ticks = __builtin_convertvector(journey >> kBoardingBits, Ints) - kTieTicks * boardings;
      time = reached ? __builtin_convertvector(ticks, Vec) * (1 / scale_) : S::all(S::kInfinity);
    }
  }

 private:
  bool read_as(int64_t design, T scale) {
    scale_ = scale;
    return scale > 0 && convert(job_.wait + design * job_.wait_stride, job_.lines, true, wait_) &&
           convert(job_.change, stations_, false, change_) &&
           convert(job_.ride + design * job_.ride_stride, segments_, false, ride_);
  }

  // The power of two that gives the longest step the most ticks; 0 if that would blur a usual hop, or the shortest.
  T fine_scale(int64_t design) const {
    Vec longest{}, total{}, hops{}, shortest = S::all(S::kInfinity);
    const auto see = [&](const T* values, int64_t count, bool are_hops) {
      for (int64_t at = 0; at < count; at += S::kLanes) {
        Vec value = S::load(values + at, count - at);
        value = S::keep(value < S::kInfinity, value);
        longest = S::max(longest, value);
        if (!are_hops) continue;
        total += value;
        hops += S::keep(value > 0, S::all(1));
        shortest = S::min(shortest, value > 0 ? value : shortest);
      }
    };
    see(job_.wait + design * job_.wait_stride, job_.lines, false);
    see(job_.change, stations_, false);
    see(job_.ride + design * job_.ride_stride, segments_, true);
    T most = 0;
    for (int lane = 0; lane < S::kLanes; ++lane) most = longest[lane] > most ? longest[lane] : most;
    if (!(most > T(1e-9) && most < T(1e9) && most * S::sum(hops) < 32 * S::sum(total))) return 0;
    // A few huge times, such as 99999 for a closed link, raise the mean with them.
    if (S::any(shortest * 256 < most)) return 0;
    T scale = kLongestStep;
    while (2 * most * scale < kLongestStep) scale *= 2;
    while (most * scale >= kLongestStep) scale /= 2;
    return scale;
  }

  static RTND_INLINE Ints widen(Part part) {
#if defined(__AVX512F__)
    if constexpr (sizeof(T) == 4) return (Ints)_mm512_maskz_cvtepu16_epi32(0xffff, (__m256i)part);
#elif defined(__AVX2__)
    if constexpr (sizeof(T) == 4) return (Ints)_mm256_cvtepu16_epi32((__m128i)part);
#endif
    return __builtin_convertvector(part, Ints);
  }

  static RTND_INLINE Labels all(uint32_t twice) { return (Labels)(Pairs{} + twice); }

  // Writes each time as 32 bits of labels, which are the cheapest to broadcast; infinity as -1.
  bool convert(const T* values, int64_t count, bool may_be_infinite, int32_t* labels) const {
    constexpr T kRounder = sizeof(T) == 4 ? 0x1.8p23 : 0x1.8p52, kError = sizeof(T) == 4 ? 0x1p-23 : 0x1p-52;
    for (int64_t at = 0; at < count; at += S::kLanes) {
      const Vec value = S::load(values + at, count - at), ticks = value * scale_;
      const Vec rounded = (ticks + kRounder) - kRounder, error = ticks - rounded;
      const Ints fits = (kExact ? S::max(error, -error) <= ticks * kError : ticks >= 0) & (ticks < T(kLongestStep));
      if (S::any(may_be_infinite ? ~fits & (value != S::kInfinity) : ~fits)) return false;
      const Words label = __builtin_convertvector(S::keep(fits, rounded), Words) << kBoardingBits;
      const Words twice = label | label << (kExact ? 16 : 0) | __builtin_convertvector(~fits, Words);
      std::memcpy(labels + at, &twice, sizeof twice);
    }
    return true;
  }

  // Rides a line both ways at once. A label includes the change at its station, so alighting costs no more.
  template <int kWidth, bool kSameChange>
  RTND_INLINE void scan(const int32_t* stops, const int32_t* rides, int hops, Labels boarding) {
    Labels* __restrict const labels = labels_;
    const int32_t* __restrict const change = change_;
    Labels aboard[2][kWidth];
    for (int way = 0; way < 2; ++way) {
      for (int k = 0; k < kWidth; ++k) aboard[way][k] = labels[stops[way ? 0 : hops] * kWidth + k];
    }
    for (int laps = laps_of(stops, hops); laps--;) {
#pragma GCC unroll 1
      for (int64_t back = 0, out = hops - 1; out >= 0; ++back, --out) {
#pragma GCC unroll 2
        for (int way = 0; way < 2; ++way) {
          const int64_t station = stops[way ? back + 1 : out];
          Labels* here = labels + station * kWidth;
          // Otherwise GCC works out each vector's address afresh.
          asm("" : "+r"(here));
          const Labels ride = all(rides[way ? 2 * back + 1 : 2 * out]);
          const Labels board = kSameChange ? boarding : boarding + all(change[station]);
#pragma GCC unroll 4
          for (int k = 0; k < kWidth; ++k) {
            const Labels known = here[k], stay = aboard[way][k] + ride, boarded = stay + board;
            here[k] = boarded < known ? boarded : known;
            aboard[way][k] = stay < known ? stay : known;
          }
        }
      }
    }
  }

  // Labels only fall, so a station's sum shows whether any of its own has changed.
  template <int kWidth>
  RTND_INLINE Pairs sum_of(int station) const {
    Pairs sum = {};
    for (int k = 0; k < kWidth; ++k) {
      const Pairs label = (Pairs)labels_[station * kWidth + k];
      sum += kExact ? (label >> 16) + (label & 0xffff) : label;
    }
    return sum;
  }

  template <int kWidth>
  __attribute__((noinline)) bool settle() {
    width_ = kWidth;
    Labels* const labels = labels_;
    const int32_t *const rides = ride_, *const waits = wait_;
    const int64_t lines = job_.lines, longest = job_.longest;
    const int stations = stations_, first = first_;
    Labels lanes;
#pragma GCC unroll 32
    for (int lane = 0; lane < kLanes; ++lane) lanes[lane] = lane;
    for (int s = 0; s < stations; ++s) {
      for (int k = 0; k < kWidth; ++k) {
        labels[s * kWidth + k] = (Labels)(lanes != Label(s - first - k * kLanes)) & kNever;
      }
      fresh_[s] = s >= first && s < first + kWidth * kLanes;
      sums_[s] = sum_of<kWidth>(s);
    }
    Pairs* const before = sums_;
    bool* const fresh = fresh_;
    constexpr Label kBoarding = 1 + (kTieTicks << kBoardingBits);
    for (bool improved = true; improved;) {
      for (int64_t line = 0; line < lines; ++line) {
        const int32_t* const stops = outline_.stops + line * longest;
        const int hops = outline_.hops[line];
        bool wanted = false;
        for (int stop = 0; hops && !wanted && stop <= hops; ++stop) wanted = fresh[stops[stop]];
        if (wanted && waits[line] >= 0) {
          const int32_t* const own_rides = rides + segment_of(longest, line, 0, 0);
          const Labels boarding = all(waits[line]) + kBoarding;
          if (same_change_) {
            scan<kWidth, true>(stops, own_rides, hops, boarding + all(change_[0]));
          } else {
            scan<kWidth, false>(stops, own_rides, hops, boarding);
          }
        }
      }
      improved = false;
      for (int s = 0; s < stations; ++s) {
        const Pairs sum = sum_of<kWidth>(s);
        improved |= fresh[s] = S::any((Ints)(sum ^ before[s]) != 0);
        before[s] = sum;
      }
    }
    Labels doubt = {};
    for (int at = 0; at < stations * kWidth; ++at) {
      const Labels label = labels[at];
      doubt |= (Labels)(((label & kMostBoardings) == kMostBoardings) | ((label >= kSafe) & (label != kNever)));
    }
    return !S::any((Ints)doubt != 0);
  }

  const LinesJob<T>& job_;
  const Outline<T>& outline_;
  const int stations_;
  const int64_t segments_;
  bool same_change_ = true;  // at every station
  T scale_ = 1;
  int first_ = 0, width_ = 1;
  Scratch<int32_t> ride_, wait_, change_;
  Scratch<Labels> labels_;
  Scratch<Pairs> sums_;
  Scratch<bool> fresh_;  // a label fell in the last pass
};

}  // namespace
}  // namespace rtnd
