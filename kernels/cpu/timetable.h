// One design's lines as runs: a line in one direction, as a row of slots in the order of travel.
#pragma once

#include "../rules/runs.h"
#include "../transit_jobs.h"
#include "simd.h"

namespace rtnd {
namespace {

template <class T>
struct Timetable {
  struct Slot {
    int32_t station;
    int32_t call;  // its place among the calls
    uint8_t boards, alights;
    uint8_t repeated;  // the run takes riders on at this station more than once
    T hop;             // minutes from leaving until the next slot
    T through;         // the same from arriving, for riders who stay aboard
  };
  struct Run {
    int32_t first, end, line;
    T wait;
  };

  struct Call {
    T wait, rate;
  };

  Scratch<Slot> slots;
  Scratch<int32_t> segment;  // for each slot, where the load of its hop is written
  Scratch<Run> runs;
  Scratch<Call> calls;          // the runs that riders may board, by station
  Scratch<int32_t> last_slot;   // for each station, while the calls are listed
  Scratch<int32_t> first_call;  // (stations + 2)
  int slot_count = 0, run_count = 0, call_count = 0;
  bool any_repeated = false;

  Timetable(const Timetables<T>& plans, int64_t stations, bool& allocated)
      : slots(most_slots(plans), allocated),
        segment(most_slots(plans), allocated),
        runs(2 * plans.lines, allocated),
        calls(most_slots(plans) / 2, allocated),
        last_slot(stations, allocated),
        first_call(stations + 2, allocated) {}

  static int64_t most_slots(const Timetables<T>& plans) { return 4 * plans.lines * plans.longest; }

  void read(const Timetables<T>& plans, int64_t design, int stations) {
    slot_count = run_count = 0;
    any_repeated = false;
    for (int line = 0; line < plans.lines; ++line) {
      const int32_t* stops = plans.stops + design * plans.stops_stride + line * plans.longest;
      const int hops = hops_of(stops, plans.longest, stations);
      if (!hops || !line_runs(plans, design, line)) continue;
      add_run(plans, design, line, hops, 0);
      add_run(plans, design, line, hops, 1);
    }
  }

  // A run that comes to a station twice is one vehicle, so its slots there share one call.
  void list_calls(int stations) {
    std::memset(first_call, 0, (stations + 2) * sizeof(int32_t));
    each_boarding(stations, [&](const Run&, Slot& slot, Slot* earlier) { first_call[slot.station + 2] += !earlier; });
    for (int station = 0; station < stations; ++station) first_call[station + 2] += first_call[station + 1];
    each_boarding(stations, [&](const Run& run, Slot& slot, Slot* earlier) {
      slot.call = earlier ? earlier->call : first_call[slot.station + 1]++;
      calls[slot.call] = {run.wait, 1 / run.wait};
      if (earlier) slot.repeated = earlier->repeated = any_repeated = true;
    });
    call_count = first_call[stations];
  }

 private:
  // Visits each slot where riders may board, with the same run's last such slot at that station, or null.
  template <class Visit>
  void each_boarding(int stations, Visit visit) {
    for (int station = 0; station < stations; ++station) last_slot[station] = -1;
    for (int index = 0; index < run_count; ++index) {
      const Run run = runs[index];
      for (int at = run.first; at < run.end; ++at) {
        if (!slots[at].boards) continue;
        int32_t& last = last_slot[slots[at].station];
        visit(run, slots[at], last >= run.first ? &slots[last] : nullptr);
        last = at;
      }
    }
  }

  void add_run(const Timetables<T>& plans, int64_t design, int line, int hops, int back) {
    const int32_t* stops = plans.stops + design * plans.stops_stride + line * plans.longest;
    const bool circular = laps_of(stops, hops) == 2;
    const int last = last_step_of(hops, circular);
    bool anyone_boards = false;
    for (int step = 0; step <= last; ++step) {
      const RunStop<T> stop = stop_of(plans, design, line, hops, circular, back, step);
      slots[slot_count + step] = {stops[stop.call], 0, stop.boards, stop.alights, false, stop.hop, stop.through};
      segment[slot_count + step] = stop.segment;
      anyone_boards |= stop.boards;
    }
    if (!anyone_boards) return;
    runs[run_count++] = {slot_count, slot_count + last + 1, line, plans.wait[design * plans.wait_stride + line]};
    slot_count += last + 1;
  }
};

}  // namespace
}  // namespace rtnd
