// The rules of a line plan, which every line kernel shares. The kernels differ in what their lanes hold.
#pragma once

#include "jobs.h"

// Always inlined, so that no copy built for a wider instruction set can be linked in.
#ifdef __CUDACC__
#define RTND_RULE __device__ __forceinline__
#else
#define RTND_RULE static inline __attribute__((always_inline))
#endif

namespace rtnd {

// A line ends at its first stop that is not a station.
RTND_RULE int hops_of(const int32_t* stops, int longest, int stations) {
  int count = 0;
  while (count < longest && stops[count] >= 0 && stops[count] < stations) ++count;
  return count < 2 ? 0 : count - 1;
}

// A circular line is scanned twice round, so that riders stay on through its first stop.
RTND_RULE int laps_of(const int32_t* stops, int hops) { return stops[0] == stops[hops] ? 2 : 1; }

// Where a hop's ride time and load sit in one design's arrays.
RTND_RULE int segment_of(int longest, int line, int hop, int back) { return 2 * (line * (longest - 1) + hop) + back; }

struct Step {
  int call;     // its place in the line's list of stops
  int segment;  // of the hop that follows
};

// A run is a line in one direction. This is where it stands after so many steps, in either lap.
RTND_RULE Step step_of(int longest, int line, int hops, bool circular, int back, int step) {
  const int along = circular && step >= hops ? step - hops : step;
  const int call = back ? hops - along : along;
  return {call, segment_of(longest, line, call - back, back)};
}

template <class Job>
RTND_RULE bool line_runs(const Job& job, int64_t design, int line) {
  return job.wait[design * job.wait_stride + line] < __builtin_inf();
}

}  // namespace rtnd
