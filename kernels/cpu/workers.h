// The entry points that are compiled once for each instruction set.
#pragma once

#include "../jobs.h"

namespace rtnd {

// Origins swept together, so that each arc time is loaded once for all of them.
constexpr int kOrigins = 4;

template <class T>
struct PairGroup {
  T demand[kOrigins], alt_time[kOrigins];
};

// The market in the order that the links kernel reads it: (group of origins, destination rank).
template <class T>
struct RankedPairs {
  const PairGroup<T>* groups;
  bool folded;  // both directions of a pair are alike, so only one is scored
};

// Hands out work to threads. The builtin avoids inline library code, which the linker could
// take from an object built for a wider instruction set.
struct Tickets {
  int64_t next, total, size;
};
static inline int64_t take(Tickets& tickets) {
  return __atomic_fetch_add(&tickets.next, tickets.size, __ATOMIC_SEQ_CST);
}

// A worker returns false if it ran out of memory.
template <class T>
struct Workers {
  int lanes;
  bool (*links)(const LinksJob<T>&, const RankedPairs<T>&, Tickets&);
  bool (*lines)(const LinesJob<T>&, Tickets&);
};

struct InstructionSet {
  const char* name;
  Workers<float> singles;
  Workers<double> doubles;
};

extern const InstructionSet portable, avx2, avx512;

}  // namespace rtnd
