// The expected time from a station, where riders take the first of several lines (Spiess and Florian 1989).
//
// With rate = 1 / wait, it is (1 + Σ rate × aboard) / Σ rate over the lines whose time aboard is below it. Taking
// those below any upper bound gives a lower one, so a few such steps reach the answer, with no sort.
#pragma once

#include "ties.h"

namespace rtnd {

// One such step. S holds the operations on numbers or on vectors.
template <class S>
struct LinesTaken {
  using Vec = typename S::Vec;

  Vec total = S::all(1), rate = S::all(0), slowest = S::all(0);

  RTND_MEMBER void consider(Vec aboard, Vec own_rate, Vec bound) {
    const auto attractive = aboard < bound;
    const Vec taken = S::keep(attractive, aboard);
    total += own_rate * taken;
    rate += S::keep(attractive, own_rate);
    slowest = S::max(slowest, taken);
  }

  RTND_MEMBER Vec lowered(Vec bound) const { return S::min(bound, total / rate); }

  // Otherwise the next step would take the same lines again.
  RTND_MEMBER auto drops_a_line(Vec bound) const { return slowest > bound; }
};

// Whether riders take a line, given their settled label. One whose wait is lost in the rounding would tie with it.
template <class S, class T>
RTND_RULE auto is_attractive(typename S::Vec aboard, T wait, typename S::Vec label) {
  constexpr T kTied = T(1 + kTie);
  return S::min(aboard * kTied, (aboard + wait) * (1 / kTied)) < label;
}

}  // namespace rtnd
