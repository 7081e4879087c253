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
    Slot* __restrict const slot = slots;
    int32_t* __restrict const segment = segments;
    const T* __restrict const ride = job.ride + design * job.ride_stride;
    const int longest = job.longest;
    const uint32_t stations = job.market.stations;
    int first = 0, count = 0;
    for (int line = 0, lines = job.lines; line < lines; ++line) {
      const int32_t* __restrict const stops = job.stops + design * job.stops_stride + line * longest;
      int hops = -1;
      for (int at = 0, sound = 1; at < longest; ++at) hops += sound &= uint32_t(stops[at]) < stations;
      if (hops < 1) continue;
      const int length = stops[0] == stops[hops] ? 2 * hops : hops, last = first + 2 * length + 1;
      // The way back mirrors the way out.
      for (int hop = 0; hop < length; ++hop) {
        const int at = hop < hops ? hop : hop - hops, out = 2 * (line * (longest - 1) + at);
        slot[first + hop] = {stops[at], ride[segment[first + hop] = out]};
        slot[last - 1 - hop] = {stops[at + 1], ride[segment[last - 1 - hop] = out + 1]};
      }
      slot[first + length] = {stops[hops], 0};
      slot[last] = {stops[0], 0};
      runs[count++] = {first, first + length, line};
      runs[count++] = {first + length + 1, last, line};
      first = last + 1;
    }
    slot_count = first;
    run_count = count;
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
    const int64_t links = job.links, parts = links + job.market.stations;
    const int32_t* arc = job.arc + (job.stops_stride ? design * job.lines * (job.longest - 1) : 0);
    const Slot* __restrict const slot = slots;
    const int32_t* __restrict const segment = segments;
    uint8_t* __restrict const built = built_;
    std::memcpy(built, job.always, parts);
    for (int r = 0; r < run_count; r += 2) {
      const Run run = runs[r];
      if (!(wait[run.line] < __builtin_inf())) continue;
      built[links + slot[run.last].station] = 1;
      for (int at = run.first; at < run.last; ++at) {
        const int32_t used = arc[segment[at] >> 1] >> 1;
        if (used >= 0 && used < links) built[used] = 1;
        built[links + slot[at].station] = 1;
      }
    }
    // Two sums at once, twice over, since each addition waits for the last.
    typedef double Both __attribute__((vector_size(16)));
    const T* __restrict const value = job.value;
    const auto of = [&](int64_t part) { return Both{value[2 * part], value[2 * part + 1]} * double(built[part] & 1); };
    Both even = parts % 2 ? of(parts - 1) : Both{}, odd = {};
    for (int64_t part = 0; part + 1 < parts; part += 2) even += of(part), odd += of(part + 1);
    for (int k = 0; k < 2; ++k) values_[k] = even[k] + odd[k];
  }

  Scratch<uint8_t> built_;
  double values_[2] = {};
  bool known_ = false;
};

}  // namespace
}  // namespace rtnd
