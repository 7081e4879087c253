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
    const Ints reached = time < S::kInfinity;
    const Vec served = S::keep(reached, demand);
    const Vec finite = S::keep(reached, time);
    const Vec gain = alt_time - finite;
    Vec riders, slope{};  // slope: of riders in the utility beta * gain - alpha
    if constexpr (kChoice == kLogit) {
      const Vec odds = S::exp(alpha - beta * gain);
      const Vec share = T(1) / (T(1) + odds);
      riders = served * share;
      slope = riders * (odds * share);
    } else if constexpr (kChoice == kPiecewise) {
      const Vec line = T(0.5) + T(0.25) * (beta * gain - alpha);
      riders = served * S::min(S::max(line, Vec{}), S::all(1));
      slope = S::keep((line > 0) & (line < 1), T(0.25) * served);
    } else if constexpr (kChoice == kThreshold) {
      riders = S::keep(time <= beta * alt_time, served);
    } else {
      riders = S::keep(time < beta * alt_time, served);
    }
    sums[kRidership] += riders;
    sums[kTravel] += demand * finite;
    sums[kSaving] += riders * gain;
    sums[kUnserved] += S::drop(reached, demand);
    const Ints direct = boardings == 1;
    if constexpr (kBoardings) {
      sums[kDirect] += S::keep(direct, riders);
      sums[kOneBoarding] += S::keep(direct, demand);
      sums[kTwoBoardings] += S::keep(boardings == 2, demand);
      sums[kThreeBoardings] += S::keep(boardings == 3, demand);
      sums[kMoreBoardings] += S::keep(boardings > 3, demand);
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
