// Sends riders forward along their decisions, one boarding a round, and adds up where they pass.
#pragma once

#include "decisions.h"

namespace rtnd {
namespace {

template <class T>
struct Loading {
  using S = Simd<T>;
  using R = Rows<T>;
  using Vec = typename S::Vec;
  using Row = typename R::Row;
  using Bits = typename R::Bits;

  struct StationFlows {
    Vec boardings, transfers, staying, entries;
  };
  struct RunFlows {
    Vec boardings, waiting;
  };

  const TransitJob<T>& job;
  const Timetable<T>& timetable;
  const Decisions<T>& decisions;
  Scratch<Row> waiting, arrived;
  Scratch<Row> portion;  // what a line of rate 1 takes of those who wait
  Scratch<Row> waited;   // the same, over all rounds
  Scratch<Bits> anyone;
  // These are sums over the blocks of destinations.
  Scratch<Vec> load;
  Scratch<StationFlows> at_stations;
  Scratch<RunFlows> on_runs;

  Loading(const TransitJob<T>& job, const Timetable<T>& timetable, const Decisions<T>& decisions, bool used,
          bool& allocated)
      : job(job),
        timetable(timetable),
        decisions(decisions),
        waiting(used ? job.stations : 0, allocated),
        arrived(used ? job.stations : 0, allocated),
        portion(used ? job.stations : 0, allocated),
        waited(used ? job.stations : 0, allocated),
        anyone(used ? job.stations : 0, allocated),
        load(used ? Timetable<T>::most_slots(job.plans) : 0, allocated),
        at_stations(used ? job.stations : 0, allocated),
        on_runs(2 * job.plans.lines, allocated) {}

  void start_design() {
    for (int at = 0; at < timetable.slot_count; ++at) load[at] = Vec{};
    for (int station = 0; station < job.stations; ++station) at_stations[station] = StationFlows{};
    for (int index = 0; index < timetable.run_count; ++index) on_runs[index] = RunFlows{};
  }

  void start_block() {
    for (int station = 0; station < job.stations; ++station) {
      waiting[station] = arrived[station] = waited[station] = R::all(0);
    }
  }

  // Before `send`, those who wait have just set out.
  void count_entries() {
    for (int station = 0; station < job.stations; ++station) {
      RTND_HALVES at_stations[station].entries += waiting[station][half];
    }
  }

  template <bool kStrategies>
  void send() {
    for (int round = 0; round < job.stations && gather_waiting(); ++round) {
      for (int index = 0; index < timetable.run_count; ++index) {
        ride(index, portion, kStrategies ? 1 / timetable.runs[index].wait : 1);
      }
      change();
    }
  }

  // Under strategies, a change in the lines' waits moves the riders of `sent` from some lines to others. This
  // starts their journeys, as flows that add up to 0 at each station, and `send` then completes them.
  void start_moving(const Loading& sent, const T* wait_change) {
    const auto rate_change = [&](int index) {
      const auto run = timetable.runs[index];
      return -wait_change[run.line] / (run.wait * run.wait);
    };
    for (int station = 0; station < job.stations; ++station) {
      portion[station] = R::all(0);
      RTND_HALVES anyone[station][half] = S::bits(sent.waited[station][half] != 0);
    }
    for (int index = 0; index < timetable.run_count; ++index) {
      const T gained = rate_change(index);
      if (gained == 0) continue;
      ride(index, sent.waited, gained);
      for (int at = timetable.runs[index].first; at < timetable.runs[index].end; ++at) {
        const int station = timetable.slots[at].station;
        RTND_HALVES {
          const Vec taken = gained * R::keep(decisions.boards[at][half], sent.waited[station][half]);
          portion[station][half] -= taken * decisions.headway[station][half];
        }
      }
    }
    for (int index = 0; index < timetable.run_count; ++index) ride(index, portion, 1 / timetable.runs[index].wait);
    change();
  }

  void add_slopes_in_waits() {
    for (int index = 0; index < timetable.run_count; ++index) add_waiting(index);
  }

  void write(int64_t share) const {
    const int64_t lines = job.plans.lines, segments = 2 * lines * (job.plans.longest - 1);
    T* loads = job.load + share * segments;
    std::memset(loads, 0, segments * sizeof(T));
    std::memset(job.line_boardings + share * lines, 0, lines * sizeof(T));
    std::memset(job.waiting + share * lines, 0, lines * sizeof(T));
    for (int at = 0; at < timetable.slot_count; ++at) {
      if (timetable.segment[at] >= 0) loads[timetable.segment[at]] += S::sum(load[at]);
    }
    for (int index = 0; index < timetable.run_count; ++index) {
      const int64_t line = share * lines + timetable.runs[index].line;
      job.line_boardings[line] += S::sum(on_runs[index].boardings);
      job.waiting[line] += S::sum(job.strategies ? on_runs[index].waiting : on_runs[index].boardings);
    }
    for (int station = 0; station < job.stations; ++station) {
      job.boardings[share * job.stations + station] = S::sum(at_stations[station].boardings);
      job.transfers[share * job.stations + station] = S::sum(at_stations[station].transfers);
      job.staying[share * job.stations + station] = S::sum(at_stations[station].staying);
      job.entries[share * job.stations + station] = S::sum(at_stations[station].entries);
    }
  }

 private:
  bool gather_waiting() {
    bool any = false;
    for (int station = 0; station < job.stations; ++station) {
      RTND_HALVES {
        anyone[station][half] = S::bits(waiting[station][half] != 0);
        portion[station][half] = waiting[station][half] * decisions.headway[station][half];
        waited[station][half] += portion[station][half];
        at_stations[station].boardings += waiting[station][half];
      }
      waiting[station] = R::all(0);
      any |= R::joined(anyone[station]) != 0;
    }
    return any;
  }

  RTND_INLINE void ride(int index, const Row* offered, T rate) {
    const auto run = timetable.runs[index];
    const auto* slots = &timetable.slots[0];
    const Bits *boards = decisions.boards, *alights = decisions.alights;
    Row* arrivals = arrived;
    Vec* loads = load;
    int at = run.first;
    while (at < run.end && !R::overlap(boards[at], anyone[slots[at].station])) ++at;
    Row aboard = R::all(0), boardings = R::all(0);
    for (; at < run.end; ++at) {
      const int station = slots[at].station;
      RTND_HALVES {
        const Vec boarding = rate * R::keep(boards[at][half], offered[station][half]);
        arrivals[station][half] += R::keep(alights[at][half], aboard[half]);
        aboard[half] = R::drop(alights[at][half], aboard[half]) + boarding;
        boardings[half] += boarding;
      }
      loads[at] += aboard[0] + aboard[1];
    }
    on_runs[index].boardings += boardings[0] + boardings[1];
  }

  void change() {
    for (int station = 0; station < job.stations; ++station) {
      Row riders = arrived[station];
      arrived[station] = R::all(0);
      Bits walkers;
      RTND_HALVES {
        const Vec staying = R::keep(decisions.stays[station][half], riders[half]);
        waiting[station][half] += staying;
        at_stations[station].staying += staying;
        at_stations[station].transfers += staying + R::keep(decisions.walks[station][half], riders[half]);
        walkers[half] = decisions.walks[station][half] & S::bits(riders[half] != 0);
      }
      R::each_lane(walkers, [&](int lane) {
        const int next = R::lane(decisions.next[station], lane) & Decisions<T>::kIndexMask;
        R::lane(waiting[next], lane) += R::lane(riders, lane);
      });
    }
  }

  // A station's time changes with a line's wait by the line's share × (its label − aboard) / wait.
  void add_waiting(int index) {
    const auto run = timetable.runs[index];
    const Labels<T>& labels = decisions.labels;
    Row aboard = R::all(S::kInfinity);
    Vec total{};
    for (int at = run.end - 1; at >= run.first; --at) {
      const auto slot = timetable.slots[at];
      RTND_HALVES {
        const Vec saved = labels.waiting[slot.station][half] - (aboard[half] + slot.hop);
        aboard[half] += slot.through;
        total += waited[slot.station][half] * R::keep(decisions.boards[at][half], saved);
        if (slot.alights) aboard[half] = S::min(aboard[half], labels.alighted[slot.station][half]);
      }
    }
    on_runs[index].waiting += total / (run.wait * run.wait);
  }
};

}  // namespace
}  // namespace rtnd
