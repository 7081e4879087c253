// Mode choice on journey times, and the running sums that it feeds.
#pragma once

#include "../jobs.h"
#include "inlining.h"

namespace rtnd {

// S holds the operations on numbers or on vectors. Plain: only the scores. Otherwise also their slopes and flows, as the job asks.
template <class T, class S, Choice kChoice, bool kPlain, bool kBoardings>
struct TallyOf {
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;

  Vec sums[kSumCount] = {};
  // Of the pairs that were added last.
  struct {
    Vec served, riders, slope, gain;
  } last{};

  // The logit's odds on the other mode. They take a long chain of steps, so a loop of their own overlaps more pairs.
  static RTND_MEMBER Vec odds_against(Vec time, Vec alt_time, Vec alpha, Vec beta) {
    if (kChoice != kLogit && kChoice != kJobsChoice) return Vec{};
    return S::exp(alpha - beta * (alt_time - S::keep(time < S::kInfinity, time)));
  }

  // Returns what the pair puts on its journey.
  RTND_MEMBER Vec add(const Travellers<T>& travellers, Vec time, Ints boardings, Vec demand, Vec alt_time,
                      Vec alpha, Vec beta) {
    return add(travellers, time, boardings, demand, alt_time, alpha, beta, odds_against(time, alt_time, alpha, beta));
  }

  RTND_MEMBER Vec add(const Travellers<T>& travellers, Vec time, Ints boardings, Vec demand, Vec alt_time,
                      Vec alpha, Vec beta, Vec odds) {
    const Ints reached = time < S::kInfinity, direct = boardings == 1;
    const Vec served = S::keep(reached, demand), minutes = S::keep(reached, time), gain = alt_time - minutes;
    Vec riders, slope{};  // slope: of riders in the utility beta * gain - alpha
    const Choice choice = kChoice == kJobsChoice ? travellers.choice : kChoice;
    if (choice >= kThreshold) {
      const Ints chosen = choice == kThreshold ? time <= beta * alt_time : time < beta * alt_time;
      riders = S::keep(chosen, demand);
      S::add_if(chosen, sums[kRidership], demand);
      sums[kSystem] += demand * (chosen ? time : alt_time);
    } else {
      // The other mode's share is found by itself: 1 - share would lose it beside a huge competing time.
      Vec share, other_share;
      if (choice == kLogit) {
        share = S::reciprocal(1 + odds);
        other_share = odds * share;
        riders = served * share;
        slope = riders * other_share;
      } else {
        const Vec line = T(0.5) + T(0.25) * (beta * gain - alpha);
        share = S::min(S::max(line, Vec{}), S::all(1));
        other_share = 1 - share;
        riders = served * share;
        slope = S::keep((line > 0) & (line < 1), T(0.25) * served);
      }
      sums[kRidership] += riders;
      sums[kSystem] += demand * (reached ? share * time + other_share * alt_time : alt_time);
    }
    last = {served, riders, slope, gain};
    sums[kTravel] += demand * minutes;
    sums[kServed] += served;
    sums[kUnserved] += demand - served;
    if constexpr (kBoardings) {
      S::add_if(direct, sums[kDirect], riders);
      S::add_if(direct, sums[kOneBoarding], demand);
      S::add_if(boardings == 2, sums[kTwoBoardings], demand);
      S::add_if(boardings == 3, sums[kThreeBoardings], demand);
      S::add_if(boardings > 3, sums[kMoreBoardings], demand);
    }
    if constexpr (kPlain) return riders;

    if (travellers.slopes) {
      const Vec by_beta = slope * gain;
      sums[kRidershipByAlpha] -= slope;
      sums[kRidershipByBeta] += by_beta;
      sums[kSystemByAlpha] += by_beta;
      sums[kSystemByBeta] -= by_beta * gain;
      if constexpr (kBoardings) {
        sums[kDirectByAlpha] -= S::keep(direct, slope);
        sums[kDirectByBeta] += S::keep(direct, by_beta);
      }
    }
    switch (travellers.flows) {
      case kRidershipSlope: return -beta * slope;
      case kTravelSlope: return served;
      case kSystemSlope: return beta * slope * gain + riders;
      case kDirectSlope: return S::keep(direct, -beta * slope);
      default: return riders;
    }
  }

  // The same for pairs whose riders split between journeys. `shares` are those with one, two and three boardings.
  RTND_MEMBER Vec add_mixed(const Travellers<T>& travellers, Vec time, const Vec* shares, Vec demand, Vec alt_time,
                            Vec alpha, Vec beta, Vec odds) {
    const Vec amount = add(travellers, time, Ints{}, demand, alt_time, alpha, beta, odds);
    const Vec more = 1 - shares[0] - shares[1] - shares[2];
    sums[kDirect] += shares[0] * last.riders;
    sums[kOneBoarding] += shares[0] * last.served;
    sums[kTwoBoardings] += shares[1] * last.served;
    sums[kThreeBoardings] += shares[2] * last.served;
    S::add_if(more > T(sizeof(T) == 4 ? 1e-6 : 1e-14), sums[kMoreBoardings], last.served, more);
    if constexpr (kPlain) return amount;
    sums[kDirectByAlpha] -= shares[0] * last.slope;
    sums[kDirectByBeta] += shares[0] * last.slope * last.gain;
    return travellers.flows == kDirectSlope ? -beta * shares[0] * last.slope : amount;
  }
};

}  // namespace rtnd
