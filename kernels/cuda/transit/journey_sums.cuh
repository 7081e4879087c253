// Expected values along journeys, with decisions held: the shares by boardings, and the sums of a job's weights.
#pragma once

#include "decisions.cuh"

namespace rtnd {

template <class T>
struct JourneySums {
  const TransitJob<T>& job;
  const Timetable<T>& timetable;
  const Decisions<T>& decisions;
  const Rows<T> boarded;  // for each slot where riders board: their value from there on
  Rows<T> shares;         // for one, two and three boardings, and each station
  Rows<T> total, term;    // the weights from waiting at each station, and the latest term of their series
  const T* weights = nullptr;

  __host__ __device__ JourneySums(const TransitJob<T>& job, const Decisions<T>& decisions, Rows<T> by_slot,
                                  bool has_shares, Carver& far)
      : job(job),
        timetable(decisions.timetable),
        decisions(decisions),
        boarded(by_slot),
        shares(far, has_shares ? 3 * job.stations : 0),
        total(far, job.weights ? job.stations : 0),
        term(far, job.weights ? job.stations : 0) {}

  __device__ WeightPlaces places() const { return {job.plans.lines, job.plans.longest, job.stations}; }
  __device__ T& share(int boardings, int station) const { return shares[boardings * job.stations + station]; }

  __device__ T from_entering(int station) const { return total[station] + weights[places().entries + station]; }

  __device__ void count_boardings() const {
    for (int boardings = 0; boardings < 3; ++boardings) {
      ride_back(false, [&](int, int next) { return !boardings ? T(next < 0) : next < 0 ? 0 : share(boardings - 1, next); });
      by_warps(job.stations, [&](int station) { share(boardings, station) = over_lines_taken(station, false); });
    }
  }

  // Each round adds the weights of the leg after one more change.
  __device__ void add_up() const {
    ride_back(true, [&](int station, int next) { return change_weight(station, next); });
    by_warps(job.stations, [&](int station) {
      total[station] = term[station] = over_lines_taken(station, true) + weights[places().boardings + station];
    });
    for (int round = 0; round < job.stations; ++round) {
      ride_back(false, [&](int, int next) { return next < 0 ? 0 : term[next]; });
      bool any = false;
      for (int station = threadIdx.x / kWarp; station < job.stations; station += blockDim.x / kWarp) {
        total[station] += term[station] = over_lines_taken(station, false);
        any |= term[station] != 0;
      }
      if (!__syncthreads_or(any)) break;
    }
  }

  // Leaves in `boarded` the weights of the whole journey from boarding at each slot.
  __device__ void find_from_boarding() const {
    ride_back(true, [&](int station, int next) { return next < 0 ? 0 : change_weight(station, next) + total[next]; });
  }

 private:
  __device__ T change_weight(int station, int next) const {
    if (next < 0) return 0;
    return weights[places().transfers + station] + (next == station ? weights[places().staying + station] : 0);
  }

  // `on_alighting(station, next)` gives the value of those who get off. If `weighted`, the ride's weights are added.
  template <class OnAlighting>
  __device__ void ride_back(bool weighted, OnAlighting on_alighting) const {
    by_warps(timetable.runs, [&](int run) {
      const T boarding = weighted ? weights[places().line_boardings + run / 2] : 0;
      T aboard = 0;
      for (int at = timetable.first_slot[run + 1] - 1; at >= timetable.first_slot[run]; --at) {
        if (weighted && timetable.segment[at] >= 0) aboard += weights[timetable.segment[at]];
        if (decisions.boards[at]) boarded[at] = aboard + boarding;
        if (!decisions.alights[at]) continue;
        const int station = timetable.slots[at].station;
        aboard = on_alighting(station, decisions.next[station]);
      }
    });
  }

  __device__ T over_lines_taken(int station, bool with_waits) const {
    T sum = 0;
    for (int index = timetable.first_call[station]; index < timetable.first_call[station + 1]; ++index) {
      const auto call = timetable.calls[index];
      if (!decisions.boards[call.slot]) continue;
      const T rate = timetable.rate(call.run);
      T value = boarded[call.slot];
      if (with_waits) {
        const T saved = decisions.labels.waiting[station] - decisions.labels.aboard[call.slot];
        value += weights[places().waiting + call.run / 2] * (job.strategies ? saved * rate : 1);
      }
      sum += rate * value;
    }
    return sum * decisions.headway[station];
  }
};

}  // namespace rtnd
