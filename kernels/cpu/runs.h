// A plan laid out for scanning: one run of slots for each line and direction.
#pragma once

#include "../jobs.h"
#include "simd.h"

namespace rtnd {
namespace {

template <class T>
struct Runs {
  struct Slot {
    int32_t station;
    T ride;  // to the next slot
  };
  struct Run {
    int32_t first, last, line;
  };

  Runs(const LinesJob<T>& job, bool& allocated)
      : slots(4 * job.lines * job.longest, allocated),
        segments(4 * job.lines * job.longest, allocated),
        runs(2 * job.lines, allocated) {}

  // A circular line gets two laps, so that riders stay on through its first stop.
  void read(const LinesJob<T>& job, int64_t design) {
    slot_count = run_count = 0;
    for (int line = 0; line < job.lines; ++line) {
      const int32_t* stops = job.stops + design * job.stops_stride + line * job.longest;
      const T* ride = job.ride + design * job.ride_stride;
      int hops = -1;
      while (hops + 1 < job.longest && stops[hops + 1] >= 0 && stops[hops + 1] < job.market.stations) {
        ++hops;
      }
      if (hops < 1) continue;
      const int laps = stops[0] == stops[hops] ? 2 : 1;
      for (int back = 0; back < 2; ++back) {
        const int first = slot_count;
        for (int lap = 0; lap < laps; ++lap) {
          for (int hop = 0; hop < hops; ++hop) {
            const int at = back ? hops - 1 - hop : hop;
            const int segment = 2 * (line * (job.longest - 1) + at) + back;
            segments[slot_count] = segment;
            slots[slot_count++] = {stops[at + back], ride[segment]};
          }
        }
        runs[run_count++] = {first, slot_count, line};
        slots[slot_count++] = {stops[back ? 0 : hops], 0};
      }
    }
  }

  Scratch<Slot> slots;
  Scratch<int32_t> segments;  // where each slot's ride and load sit in the job's arrays
  Scratch<Run> runs;
  int slot_count = 0, run_count = 0;
};

}  // namespace
}  // namespace rtnd
