// Sends riders forward along their decisions. Stations gather from their slots and walks, so no sum is shared.
//
// The rounds only find how many wait at each station. Every flow then follows from those totals, in one more pass.
#pragma once

#include "journey_sums.cuh"

namespace rtnd {

template <class T>
struct Loading {
  // Sums over the tiles of destinations.
  struct OnSlot {
    T load, boardings, slope;
  };
  struct AtStation {
    T boardings, transfers, staying, entries;
  };

  const TransitJob<T>& job;
  const Timetable<T>& timetable;
  const Decisions<T>& decisions;
  const Rows<T> by_slot;
  Rows<T> waiting;  // in this round
  Rows<T> waited;   // in all rounds
  Rows<T> arrived;
  Rows<T> unmoved;  // with a change in waits: those who waited without it
  OnSlot* on_slots;
  AtStation* at_stations;
  const T* wait_change = nullptr;

  __host__ __device__ Loading(const TransitJob<T>& job, const Decisions<T>& decisions, Rows<T> by_slot, Carver& far)
      : job(job),
        timetable(decisions.timetable),
        decisions(decisions),
        by_slot(by_slot),
        waiting(far, job.load ? job.stations : 0),
        waited(far, job.load ? job.stations : 0),
        arrived(far, job.load ? job.stations : 0),
        unmoved(far, job.wait_change ? job.stations : 0),
        on_slots(far.take<OnSlot>(job.load ? job.slots : 0)),
        at_stations(far.take<AtStation>(job.load ? job.stations : 0)) {}

  __device__ void start_design() const {
    by_threads(timetable.slot_count(), [&](int slot) { on_slots[slot] = {0, 0, 0}; });
    by_threads(job.stations, [&](int station) { at_stations[station] = {0, 0, 0, 0}; });
  }

  // `waiting` holds those who set out from each station.
  __device__ void send() const {
    if (!job.wait_change) count_entries();
    by_warps(job.stations, [&](int station) { waited[station] = waiting[station]; });
    follow(false);
    if (job.wait_change) {
      by_warps(job.stations, [&](int station) {
        unmoved[station] = waited[station];
        waiting[station] = waited[station] = 0;
      });
      follow(true);
    }
    add_flows(job.wait_change);
  }

  // Calls gain(slot, station, lane): what a rider who boards there saves, beside the station's other lines.
  template <class Gain>
  __device__ void add_slopes_in_waits(Gain gain) const {
    for_slots([&](int slot, int run) {
      const int station = timetable.slots[slot].station;
      T slope = 0;
      for (int lane = 0; lane < kWarp; ++lane) {
        if (!decisions.boards.at(slot, lane)) continue;
        slope += waited.at(station, lane) * decisions.headway.at(station, lane) * gain(slot, station, lane);
      }
      on_slots[slot].slope += slope * timetable.rate(run) * timetable.rate(run);
    });
  }

  __device__ void write(int64_t share) const {
    const int64_t lines = job.plans.lines, segments = 2 * (job.plans.longest - 1);
    T* const loads = job.load + share * lines * segments;
    by_threads(lines * segments, [&](int segment) { loads[segment] = 0; });
    by_threads(lines, [&](int line) {
      T boardings = 0, slope = 0;
      for (int slot = timetable.first_slot[2 * line]; slot < timetable.first_slot[2 * line + 2]; ++slot) {
        if (timetable.segment[slot] >= 0) loads[timetable.segment[slot]] += on_slots[slot].load;
        boardings += on_slots[slot].boardings;
        slope += on_slots[slot].slope;
      }
      job.line_boardings[share * lines + line] = boardings;
      job.waiting[share * lines + line] = job.strategies ? slope : boardings;
    });
    by_threads(job.stations, [&](int station) {
      job.boardings[share * job.stations + station] = at_stations[station].boardings;
      job.transfers[share * job.stations + station] = at_stations[station].transfers;
      job.staying[share * job.stations + station] = at_stations[station].staying;
      job.entries[share * job.stations + station] = at_stations[station].entries;
    });
  }

 private:
  __device__ void count_entries() const {
    by_threads(job.stations, [&](int station) {
      T entries = 0;
      for (int lane = 0; lane < kWarp; ++lane) entries += waiting.at(station, lane);
      at_stations[station].entries += entries;
    });
  }

  __device__ T rate_change(int run) const { return -wait_change[run / 2] * timetable.rate(run) * timetable.rate(run); }

  // Those of `riders` who board at a slot. If `moving`, with those whom the change in waits brings or takes away.
  __device__ T boarding(Rows<T> riders, bool moving, int slot, int run, int lane) const {
    if (!decisions.boards.at(slot, lane)) return 0;
    const int station = timetable.slots[slot].station;
    const T headway = decisions.headway.at(station, lane);
    T taken = timetable.rate(run) * riders.at(station, lane);
    if (moving) {
      T all_changes = 0;
      for (int index = timetable.first_call[station]; index < timetable.first_call[station + 1]; ++index) {
        const auto call = timetable.calls[index];
        if (decisions.boards.at(call.slot, lane)) all_changes += rate_change(call.run);
      }
      taken += unmoved.at(station, lane) * (rate_change(run) - timetable.rate(run) * headway * all_changes);
    }
    return taken * headway;
  }

  // Leaves in `by_slot` those who get off at each slot, or, for `loads`, those who ride on from it.
  __device__ void ride(Rows<T> riders, bool moving, bool loads) const {
    by_warps(timetable.runs, [&](int run) {
      T aboard = 0;
      for (int slot = timetable.first_slot[run]; slot < timetable.first_slot[run + 1]; ++slot) {
        if (decisions.alights[slot]) {
          if (!loads) by_slot[slot] = aboard;
          aboard = 0;
        }
        aboard += boarding(riders, moving, slot, run, lane());
        if (loads) by_slot[slot] = aboard;
      }
    });
  }

  __device__ void gather_arrivals() const {
    by_warps(job.stations, [&](int station) {
      if (decisions.next[station] < 0) return;
      T riders = 0;
      for (int call = timetable.first_call[station]; call < timetable.first_call[station + 1]; ++call) {
        const int slot = timetable.calls[call].slot;
        if (decisions.alights[slot]) riders += by_slot[slot];
      }
      arrived[station] = riders;
    });
  }

  // One boarding a round, until everyone has arrived.
  __device__ void follow(bool moving) const {
    for (int round = 0; round < job.stations; ++round) {
      ride(waiting, moving && round == 0, false);
      gather_arrivals();
      bool any = false;
      for (int station = threadIdx.x / kWarp; station < job.stations; station += blockDim.x / kWarp) {
        T riders = decisions.next[station] == station ? arrived[station] : 0;
        for_entries(job.walks, station, job.stations, [&](int from, T) {
          if (from != station && decisions.next[from] == station) riders += arrived[from];
        });
        waiting[station] = riders;
        if (riders != 0) waited[station] += riders;
        any |= riders != 0;
      }
      if (!__syncthreads_or(any)) break;
    }
  }

  // A thread for each slot, which sums over the tile.
  template <class Visit>
  __device__ void for_slots(Visit visit) const {
    by_threads(timetable.slot_count(), [&](int call) { visit(timetable.calls[call].slot, timetable.calls[call].run); });
  }

  __device__ void add_flows(bool moving) const {
    ride(waited, moving, false);
    gather_arrivals();
    by_threads(job.stations, [&](int station) {
      AtStation sums = at_stations[station];
      for (int lane = 0; lane < kWarp; ++lane) {
        const int next = decisions.next.at(station, lane);
        sums.boardings += waited.at(station, lane);
        if (next >= 0) sums.transfers += arrived.at(station, lane);
        if (next == station) sums.staying += arrived.at(station, lane);
      }
      at_stations[station] = sums;
    });
    ride(waited, moving, true);
    for_slots([&](int slot, int run) {
      OnSlot sums = on_slots[slot];
      for (int lane = 0; lane < kWarp; ++lane) {
        sums.load += by_slot.at(slot, lane);
        sums.boardings += boarding(waited, moving, slot, run, lane);
      }
      on_slots[slot] = sums;
    });
  }
};

}  // namespace rtnd
