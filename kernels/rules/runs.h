// The rules of a line plan, which every line kernel shares. The kernels differ in what their lanes hold.
#pragma once

#include "../transit_jobs.h"
#include "inlining.h"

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

// On a timetable's circular line riders board in the first lap only, so that no call counts twice.
RTND_RULE int last_step_of(int hops, bool circular) { return circular ? 2 * hops - 1 : hops; }

template <class T>
struct RunStop {
  int call;     // its place in the line's list of stops
  int segment;  // -1 at the run's end
  bool boards, alights;
  T hop;      // minutes from leaving until the next stop
  T through;  // the same from arriving, for riders who stay aboard
};

// One stop of a run, as riders meet it.
template <class T>
RTND_RULE RunStop<T> stop_of(const Timetables<T>& plans, int64_t design, int line, int hops, bool circular, int back,
                             int step) {
  const uint8_t* flags = plans.calls + design * plans.calls_stride + line * plans.longest;
  const T* dwell = plans.dwell + design * plans.dwell_stride + line * plans.longest;
  const Step here = step_of(plans.longest, line, hops, circular, back, step);
  // Where a circular line closes, either of its two calls may allow a thing, and it stands at both.
  const bool closes = circular && (step == 0 || step == hops);
  const int forbidden = (closes ? flags[0] & flags[hops] : flags[here.call]) >> (2 * back);
  const T stands = closes ? dwell[0] + dwell[hops] : dwell[here.call];
  const bool goes_on = step < last_step_of(hops, circular);
  const T hop = goes_on ? plans.ride[design * plans.ride_stride + here.segment] : T(__builtin_huge_val());
  const bool boards = step < hops && !(forbidden & kNoBoarding), alights = step > 0 && !(forbidden & kNoAlighting);
  return {here.call, goes_on ? here.segment : -1, boards, alights, hop, hop + stands};
}

template <class Job>
RTND_RULE bool line_runs(const Job& job, int64_t design, int line) {
  return job.wait[design * job.wait_stride + line] < __builtin_huge_val();
}

}  // namespace rtnd
