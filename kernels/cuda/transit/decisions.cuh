// What riders do, given settled labels, by the ties of cpu/decisions.h.
#pragma once

#include "labels.cuh"

namespace rtnd {

constexpr int kIndexMask = (1 << kIndexBits) - 1;

template <class T>
struct Decisions {
  const TransitJob<T>& job;
  const Timetable<T>& timetable;
  const Labels<T>& labels;
  Rows<bool> boards, alights;  // for each slot
  Rows<int> next;              // the station where riders who alight here wait next, or -1
  Rows<int> chosen;            // the slot that quickest journeys board, under its boardings
  Rows<T> headway;             // 1 / Σ rate over the lines taken

  __host__ __device__ Decisions(const TransitJob<T>& job, const Labels<T>& labels, bool used, Carver& far)
      : job(job),
        timetable(labels.timetable),
        labels(labels),
        boards(far, used ? job.slots : 0),
        alights(far, used ? job.slots : 0),
        next(far, used ? job.stations : 0),
        chosen(far, used && !job.strategies ? job.stations : 0),
        headway(far, used ? job.stations : 0) {}

  __device__ void decide() const {
    by_warps(job.stations, [&](int station) {
      next[station] = kNoKey;
      if (!job.strategies) chosen[station] = kNoKey;
    });
    by_warps(job.stations, [&](int station) { offer_changes(station); });
    by_warps(timetable.runs, [&](int run) { choose_on(run); });
    by_warps(job.stations, [&](int station) {
      const bool changes = labels.alighted_rides[station] > 0 && next[station] != kNoKey;
      next[station] = changes ? next[station] & kIndexMask : -1;
      job.strategies ? choose_attractive_lines(station) : choose_quickest_line(station);
    });
  }

 private:
  __device__ void offer_changes(int station) const {
    const T onward = labels.waiting[station];
    if (!(onward < never<T>())) return;
    labels.for_changes_to(station, [&](int from, T minutes) {
      if (is_as_quick<T>(onward + minutes + *job.penalty, labels.alighted[from])) {
        atomicMin(&next[from], labels.key_of(station));
      }
    });
  }

  __device__ void choose_on(int run) const {
    T aboard = never<T>();
    int rides = 0;
    for (int at = timetable.first_slot[run + 1] - 1; at >= timetable.first_slot[run]; --at) {
      const auto slot = timetable.slots[at];
      if (!job.strategies && slot.boards) {
        const T label = labels.waiting[slot.station];
        const bool tight = label < never<T>() && is_as_quick<T>(aboard + slot.hop + timetable.wait(run), label);
        if (tight) atomicMin(&chosen[slot.station], rides << kIndexBits | at);
      }
      const T stay = aboard + slot.through, leave = slot.alights ? labels.alighted[slot.station] : never<T>();
      bool leaves = is_quicker<T>(leave, stay);
      if (!job.strategies && leave < never<T>()) {
        const int later_rides = labels.alighted_rides[slot.station];
        leaves |= later_rides < rides && is_as_quick<T>(leave, stay);
        if (leaves) rides = later_rides;
      }
      alights[at] = leaves;
      aboard = lesser(stay, leave);
    }
  }

  __device__ void choose_quickest_line(int station) const {
    headway[station] = 1;
    const int taken = chosen[station] == kNoKey ? -1 : chosen[station] & kIndexMask;
    for (int call = timetable.first_call[station]; call < timetable.first_call[station + 1]; ++call) {
      boards[timetable.calls[call].slot] = timetable.calls[call].slot == taken;
    }
  }

  // Of a run's slots at one station, riders take the last of the best.
  __device__ void choose_attractive_lines(int station) const {
    const T label = labels.waiting[station];
    T rates = 0;
    labels.for_runs_at(station, [&](int run, T best, int first, int end) {
      bool claimed = false;
      for (int call = end; call-- > first;) {
        const int slot = timetable.calls[call].slot;
        const T minutes = labels.aboard[slot];
        const bool attractive = is_attractive<Scalar<T>>(minutes, timetable.wait(run), label);
        const bool taken = !claimed && attractive && is_as_quick<T>(minutes, best);
        boards[slot] = taken;
        claimed |= taken;
      }
      if (claimed) rates += timetable.rate(run);
    });
    headway[station] = rates > 0 ? 1 / rates : 0;
  }
};

}  // namespace rtnd
