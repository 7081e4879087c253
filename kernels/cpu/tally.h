// The tally on vectors, with a copy of its code for each choice and level of detail.
#pragma once

#include "../rules/tally.h"
#include "simd.h"

namespace rtnd {
namespace {

template <class T, Choice kChoice, bool kPlain, bool kBoardings>
using Tally = TallyOf<T, Simd<T>, kChoice, kPlain, kBoardings>;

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

// Whether a sum is among those of a level of detail.
constexpr bool is_read(Detail detail, int sum) {
  if (detail == kRidershipAlone) return sum == kRidership;
  return detail == kEverySum || (sum <= kUnserved && sum != kDirect);
}

// Calls body(detail) with it as a compile-time constant, so that the compiler drops the sums that nobody reads.
template <class Body>
RTND_INLINE void with_detail(Detail detail, Body body) {
  switch (detail) {
    case kRidershipAlone: return body(std::integral_constant<Detail, kRidershipAlone>{});
    case kWithoutBoardings: return body(std::integral_constant<Detail, kWithoutBoardings>{});
    default: return body(std::integral_constant<Detail, kEverySum>{});
  }
}

template <Choice kValue>
using ChoiceTag = std::integral_constant<Choice, kValue>;

template <class T>
RTND_INLINE bool is_plain(const Travellers<T>& travellers) {
  return !travellers.slopes && !travellers.per_pair && travellers.flows <= kRiders;
}

// Calls body(choice, plain) with both as compile-time constants.
template <class T, class Body>
RTND_INLINE void with_choice(const Travellers<T>& travellers, Body body) {
  const auto run = [&](auto choice) {
    if (!is_plain(travellers)) {
      body(choice, std::false_type{});
    } else {
      body(choice, std::true_type{});
    }
  };
  switch (travellers.choice) {
    case kLogit: return run(ChoiceTag<kLogit>{});
    case kPiecewise: return run(ChoiceTag<kPiecewise>{});
    case kThreshold: return run(ChoiceTag<kThreshold>{});
    default: return run(ChoiceTag<kStrictThreshold>{});
  }
}

}  // namespace
}  // namespace rtnd
