// How times are compared. Each rule takes numbers or vectors of them, of the precision T.
#pragma once

#include "../jobs.h"
#include "inlining.h"

namespace rtnd {

template <class T, class Time>
RTND_RULE auto is_quicker(Time time, Time than) {
  return time * T(1 + kTie) < than;
}

template <class T, class Time>
RTND_RULE auto is_as_quick(Time time, Time as) {
  return time <= as * T(1 + kTie);
}

// Under strategies a label falls by any amount beyond rounding, since its final value is a limit.
template <class T, bool kStrategies, class Time>
RTND_RULE auto lowers(Time offer, Time label) {
  constexpr T kRounding = sizeof(T) == 4 ? T(1 + 4e-7) : T(1 + 1e-14);
  return offer * (kStrategies ? kRounding : T(1 + kTie)) < label;
}

template <class T>
struct Journey {
  T time, rides;
};

// Keeps the better of `best`, and of two journeys one after the other. A tie goes to the fewer boardings.
template <class T>
RTND_RULE void offer(Journey<T>& best, Journey<T> first, Journey<T> second) {
  const Journey<T> both{first.time + second.time, first.rides + second.rides};
  if (both.time > best.time * T(1 + kTie)) return;
  if (is_quicker<T>(both.time, best.time) || both.rides < best.rides) best = both;
}

}  // namespace rtnd
