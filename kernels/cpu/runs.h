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
        runs(2 * job.lines, allocated),
        built_(job.links + job.market.stations, allocated) {}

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

  // Adds up the values of the links and stations that running lines use.
  void write_values(const LinesJob<T>& job, int64_t design) {
    const T* wait = job.wait + design * job.wait_stride;
    int running = 0;
    for (int r = 0; r < run_count; r += 2) running += wait[runs[r].line] < __builtin_inf();
    // A shared plan builds the same whenever all its lines run.
    const bool whole = !job.stops_stride && 2 * running == run_count;
    if (!(whole && known_)) add_values(job, design, wait);
    known_ = whole;
    for (int k = 0; k < 2; ++k) job.values[k * job.designs + design] = T(values_[k]);
  }

  Scratch<Slot> slots;
  Scratch<int32_t> segments;  // where each slot's ride and load sit in the job's arrays
  Scratch<Run> runs;
  int slot_count = 0, run_count = 0;

 private:
  void add_values(const LinesJob<T>& job, int64_t design, const T* wait) {
    const int64_t parts = job.links + job.market.stations;
    const int32_t* arc = job.arc + (job.stops_stride ? design * job.lines * (job.longest - 1) : 0);
    uint8_t* __restrict const built = built_;
    std::memcpy(built, job.always, parts);
    for (int r = 0; r < run_count; r += 2) {
      const Run run = runs[r];
      if (!(wait[run.line] < __builtin_inf())) continue;
      built[job.links + slots[run.last].station] = 1;
      for (int slot = run.first; slot < run.last; ++slot) {
        const int32_t used = arc[segments[slot] >> 1] >> 1;
        if (used >= 0 && used < job.links) built[used] = 1;
        built[job.links + slots[slot].station] = 1;
      }
    }
    double first = 0, second = 0;
    for (int64_t part = 0; part < parts; ++part) {
      const T count = built[part] != 0;
      first += count * job.value[2 * part];
      second += count * job.value[2 * part + 1];
    }
    values_[0] = first;
    values_[1] = second;
  }

  Scratch<uint8_t> built_;
  double values_[2] = {};
  bool known_ = false;
};

}  // namespace
}  // namespace rtnd
