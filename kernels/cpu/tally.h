// Mode choice on a vector of journey times, and the running sums that it feeds.
#pragma once

#include "../jobs.h"
#include "simd.h"

namespace rtnd {
namespace {

// Plain: only the scores. Otherwise also their slopes and the cargo, as the market asks.
template <class T, Choice kChoice, bool kPlain, bool kBoardings>
struct Tally {
  using S = Simd<T>;
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;

  Vec sums[kSumCount] = {};

  // Returns the pair's cargo.
  RTND_INLINE Vec add(const Market<T>& market, Vec time, Ints boardings, Vec demand, Vec alt_time,
                      Vec alpha, Vec beta) {
    const Ints reached = time < S::kInfinity, direct = boardings == 1;
    const Vec served = S::keep(reached, demand), gain = S::keep(reached, alt_time - time);
    Vec riders, slope{};  // slope: of riders in the utility beta * gain - alpha
    if constexpr (kChoice >= kThreshold) {
      const Ints chosen = kChoice == kThreshold ? time <= beta * alt_time : time < beta * alt_time;
      riders = S::keep(chosen, demand);
      S::add_if(chosen, sums[kRidership], demand);
      S::add_if(chosen, sums[kSaving], demand, alt_time - time);
    } else {
      if constexpr (kChoice == kLogit) {
        const Vec odds = S::exp(alpha - beta * gain);
        const Vec share = S::reciprocal(1 + odds);
        riders = served * share;
        slope = riders * (odds * share);
      } else {
        const Vec line = T(0.5) + T(0.25) * (beta * gain - alpha);
        riders = served * S::min(S::max(line, Vec{}), S::all(1));
        slope = S::keep((line > 0) & (line < 1), T(0.25) * served);
      }
      sums[kRidership] += riders;
      sums[kSaving] += riders * gain;
    }
    S::add_if(reached, sums[kTravel], demand, time);
    S::add_if(time == S::kInfinity, sums[kUnserved], demand);
    if constexpr (kBoardings) {
      S::add_if(direct, sums[kDirect], riders);
      S::add_if(direct, sums[kOneBoarding], demand);
      S::add_if(boardings == 2, sums[kTwoBoardings], demand);
      S::add_if(boardings == 3, sums[kThreeBoardings], demand);
      S::add_if(boardings > 3, sums[kMoreBoardings], demand);
    }
    if constexpr (kPlain) return riders;

    if (market.slopes) {
      const Vec by_beta = slope * gain;
      sums[kRidershipByAlpha] -= slope;
      sums[kRidershipByBeta] += by_beta;
      sums[kSavingByAlpha] -= by_beta;
      sums[kSavingByBeta] += by_beta * gain;
      if constexpr (kBoardings) {
        sums[kDirectByAlpha] -= S::keep(direct, slope);
        sums[kDirectByBeta] += S::keep(direct, by_beta);
      }
    }
    switch (market.cargo) {
      case kRidershipSlope: return -beta * slope;
      case kTravelSlope: return served;
      case kSavingSlope: return -beta * slope * gain - riders;
      case kDirectSlope: return S::keep(direct, -beta * slope);
      default: return riders;
    }
  }
};

// The sums of one design in each lane. Each part is added up in double, so that large cities stay accurate.
template <class T>
struct LaneTotals {
  using S = Simd<T>;
  typedef double Wide __attribute__((vector_size(S::kLanes * sizeof(double))));
  Wide totals[kSumCount] = {};

  template <int kCount>
  RTND_INLINE void add(const typename S::Vec* sums) {
#pragma GCC unroll 16
    for (int sum = 0; sum < kCount; ++sum) totals[sum] += __builtin_convertvector(sums[sum], Wide);
  }

  void write(T* sums, int64_t designs, int count) const {
    for (int sum = 0; sum < kSumCount; ++sum) {
      S::store(sums + sum * designs, __builtin_convertvector(totals[sum], typename S::Vec), count);
    }
  }
};

template <Choice kValue>
using ChoiceTag = std::integral_constant<Choice, kValue>;

// Calls body(choice, plain) with both as compile-time constants.
template <class T, class Body>
RTND_INLINE void with_choice(const Market<T>& market, Body body) {
  const auto run = [&](auto choice) {
    if (market.slopes || market.per_pair || market.cargo > kRiders) {
      body(choice, std::false_type{});
    } else {
      body(choice, std::true_type{});
    }
  };
  switch (market.choice) {
    case kLogit: return run(ChoiceTag<kLogit>{});
    case kPiecewise: return run(ChoiceTag<kPiecewise>{});
    case kThreshold: return run(ChoiceTag<kThreshold>{});
    default: return run(ChoiceTag<kStrictThreshold>{});
  }
}

}  // namespace
}  // namespace rtnd
