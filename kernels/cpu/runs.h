// A plan laid out for scanning: one run of slots for each line and direction.
#pragma once

#include "outline.h"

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
  void read(const LinesJob<T>& job, const Outline<T>& outline, int64_t design) {
    Slot* __restrict const slot = slots;
    int32_t* __restrict const segment = segments;
    const T* __restrict const ride = job.ride + design * job.ride_stride;
    const int longest = job.longest;
    int first = 0, count = 0;
    for (int line = 0, lines = job.lines; line < lines; ++line) {
      const int32_t* __restrict const stops = outline.stops + line * longest;
      const int hops = outline.hops[line];
      if (!hops) continue;
      const int laps = laps_of(stops, hops), length = laps * hops;
      for (int back = 0; back < 2; ++back) {
        for (int step = 0; step < length; ++step) {
          const Step here = step_of(longest, line, hops, laps == 2, back, step);
          slot[first + step] = {stops[here.call], ride[here.segment]};
          segment[first + step] = here.segment;
        }
        slot[first + length] = {stops[back ? 0 : hops], 0};
        runs[count++] = {first, first + length, line};
        first += length + 1;
      }
    }
    slot_count = first;
    run_count = count;
  }

  Scratch<Slot> slots;
  Scratch<int32_t> segments;  // where each slot's ride and load sit in the job's arrays
  Scratch<Run> runs;
  int slot_count = 0, run_count = 0;
};

}  // namespace
}  // namespace rtnd
