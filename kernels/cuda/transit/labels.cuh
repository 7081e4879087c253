// Times to a tile of destinations, by the rounds of cpu/labels.h. The warps share out the runs, and then the stations.
#pragma once

#include "../../rules/common_lines.h"
#include "timetable.cuh"

namespace rtnd {

template <class T>
struct Labels {
  const TransitJob<T>& job;
  const Timetable<T>& timetable;
  Rows<T> waiting, alighted, changing;
  Rows<T> aboard;  // for each slot: the minutes from boarding there; infinite where nobody may
  // Boardings still to come on quickest journeys. Under strategies, 1 where riders who alight will board again.
  Rows<uint16_t> waiting_rides, alighted_rides;
  // For each station, the last round in which it was offered a line, was offered a change, or got quicker to alight at.
  int *offered, *touched, *fresh;

  __host__ __device__ Labels(const TransitJob<T>& job, const Timetable<T>& timetable, Carver& far)
      : job(job),
        timetable(timetable),
        waiting(far, job.stations),
        alighted(far, job.stations),
        changing(far, job.stations),
        aboard(far, job.slots),
        waiting_rides(far, job.stations),
        alighted_rides(far, job.stations),
        offered(far.take<int>(job.stations)),
        touched(far.take<int>(job.stations)),
        fresh(far.take<int>(job.stations)) {}

  __device__ void settle(int first) const {
    start(first);
    for (int round = 1; round <= job.stations; ++round) {
      const int rides = job.strategies ? 1 : lesser(round, +kMostRides);
      by_warps(timetable.runs, [&](int run) { scan(run, round); });
      by_warps(job.stations, [&](int station) {
        if (offered[station] == round) lower_waiting(station, round, rides);
      });
      bool any = false;
      for (int station = threadIdx.x / kWarp; station < job.stations; station += blockDim.x / kWarp) {
        if (touched[station] == round) any |= lower_alighted(station, round, rides);
      }
      if (!__syncthreads_or(any)) break;
    }
  }

  // With the boardings above the station's number, so that the least key wins a tie.
  __device__ int key_of(int station) const { return int(waiting_rides[station]) << kIndexBits | station; }

  // Calls visit(run, minutes aboard, its calls from, until) for each run at a station. One that comes twice is one
  // vehicle, with the better of its times.
  template <class Visit>
  __device__ void for_runs_at(int station, Visit visit) const {
    for (int call = timetable.first_call[station], end = timetable.first_call[station + 1]; call < end;) {
      const int first = call, run = timetable.calls[call].run;
      T minutes = never<T>();
      for (; call < end && timetable.calls[call].run == run; ++call) {
        minutes = lesser(aboard[timetable.calls[call].slot], minutes);
      }
      visit(run, minutes, first, call);
    }
  }

 private:
  __device__ void start(int first) const {
    by_warps(timetable.slot_count(), [&](int slot) { aboard[slot] = never<T>(); });
    by_warps(job.stations, [&](int station) {
      waiting[station] = alighted[station] = changing[station] = never<T>();
      waiting_rides[station] = alighted_rides[station] = 0;
      if (lane() == 0) offered[station] = touched[station] = fresh[station] = -1;
    });
    if (threadIdx.x < kWarp && first + lane() < job.egress.owners) {
      for_entries(job.egress, first + lane(), job.stations, [&](int station, T minutes) {
        alighted[station] = lesser(minutes, alighted[station]);
        atomicMax(&fresh[station], 0);
      });
    }
    __syncthreads();
  }

  // Only what lies before the run's last fresh stop can get quicker.
  __device__ void scan(int run, int round) const {
    const int first = timetable.first_slot[run], end = timetable.first_slot[run + 1];
    int last = end - 1;
    while (last > first && fresh[timetable.slots[last].station] != round - 1) --last;
    if (last <= first) return;
    T minutes = never<T>();
    for (int at = end - 1; at >= first; --at) {
      const auto slot = timetable.slots[at];
      if (slot.boards && at < last) {
        aboard[at] = minutes + slot.hop;
        if (lane() == 0) atomicMax(&offered[slot.station], round);
      }
      minutes += slot.through;
      if (slot.alights) minutes = lesser(minutes, alighted[slot.station]);
    }
  }

  __device__ T expected_time(int station, T time) const {
    for (int steps = timetable.first_call[station + 1] - timetable.first_call[station]; steps > 0; --steps) {
      LinesTaken<Scalar<T>> taken;
      for_runs_at(station, [&](int run, T minutes, int, int) { taken.consider(minutes, timetable.rate(run), time); });
      time = taken.lowered(time);
      if (!taken.drops_a_line(time)) break;
    }
    return time;
  }

  __device__ void lower_waiting(int station, int round, int rides) const {
    const T before = waiting[station];
    T offer = before;
    for_runs_at(station, [&](int run, T minutes, int, int) { offer = lesser(minutes + timetable.wait(run), offer); });
    if (job.strategies && offer < never<T>()) offer = expected_time(station, offer);
    if (!(job.strategies ? lowers<T, true>(offer, before) : lowers<T, false>(offer, before))) return;
    waiting[station] = offer;
    if (!job.strategies) waiting_rides[station] = rides;
    for_changes_to(station, [&](int from, T minutes) {
      if (!(offer + minutes + *job.penalty < alighted[from])) return;
      lower(&changing[from], offer + minutes);
      atomicMax(&touched[from], round);
    });
  }

  __device__ bool lower_alighted(int station, int round, int rides) const {
    const T time = changing[station] + *job.penalty, before = alighted[station];
    // A change never displaces the walk to the destination that it only ties with.
    const bool changes_already = job.strategies && alighted_rides[station] > 0;
    if (!(changes_already ? time < before : is_quicker<T>(time, before))) return false;
    alighted[station] = time;
    alighted_rides[station] = rides;
    atomicMax(&fresh[station], round);
    return true;
  }

 public:
  // Calls visit(where riders alight, minutes), for staying at the station and for each walk to it.
  template <class Visit>
  __device__ void for_changes_to(int station, Visit visit) const {
    visit(station, job.platform[station]);
    for_entries(job.walks, station, job.stations, visit);
  }
};

}  // namespace rtnd
