// Times to a block of destinations, from waiting at each station and from alighting there.
//
// Each round scans the runs against their direction of travel, and then the changes and walks. Labels only fall.
#pragma once

#include <initializer_list>

#include "common_lines.h"

namespace rtnd {
namespace {

template <class T>
struct Labels {
  using S = Simd<T>;
  using R = Rows<T>;
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;
  using Row = typename R::Row;
  using Keys = typename R::Keys;

  const TransitJob<T>& job;
  const Timetable<T>& timetable;
  CommonLines<T> common;
  Scratch<Row> waiting, alighted;
  // Boardings still to come on quickest journeys. Under strategies, 1 where riders who alight will board again.
  // Once settled, a key holds the boardings above the station's number.
  Scratch<Keys> waiting_key, alighted_rides;
  Scratch<Row> boarding, changing;  // the best single line, and the best change or walk, that have been seen
  Scratch<uint8_t> fresh;           // whether a station's `alighted` fell in the last round
  Scratch<uint8_t> offered, touched;
  Scratch<int32_t> listed;

  Labels(const TransitJob<T>& job, const Timetable<T>& timetable, bool& allocated)
      : job(job),
        timetable(timetable),
        common(job, timetable, allocated),
        waiting(job.stations, allocated),
        alighted(job.stations, allocated),
        waiting_key(job.stations, allocated),
        alighted_rides(job.stations, allocated),
        boarding(job.stations, allocated),
        changing(job.stations, allocated),
        fresh(job.stations, allocated),
        offered(job.stations, allocated),
        touched(job.stations, allocated),
        listed(job.stations, allocated) {}

  // Without kKeys, quickest journeys have their times, but no count of boardings.
  template <bool kStrategies, bool kKeys>
  void settle(int first, int count) {
    constexpr bool kRides = kStrategies || kKeys;
    start<kStrategies, kRides>(first, count);
    const bool resumes = kStrategies && job.kept_labels;
    if (resumes) resume(first);
    for (int round = 1; round <= job.stations; ++round) {
      const Ints rides = (kStrategies ? 1 : round < kMostRides ? round : kMostRides) - Ints{};
      for (int index = 0; index < timetable.run_count; ++index) {
        const auto run = timetable.runs[index];
        if (!(resumes && round == 1 && job.is_kept[run.line])) scan<kStrategies>(run);
      }
      lower_waiting<kStrategies, kRides>(rides);
      if (!lower_alighted<kStrategies, kRides>(rides)) break;
    }
    for (int station = 0, stations = job.stations; kKeys && station < stations; ++station) {
      const Keys rides = kStrategies ? R::keys(0) : waiting_key[station];
      RTND_HALVES waiting_key[station][half] = rides[half] << kIndexBits | station;
    }
  }

  void write(int64_t design, int first) const {
    const int64_t blocks = (job.egress.owners + kLabelBlock - 1) / kLabelBlock;
    T* stored = job.labels + design * blocks * job.stations * 2 * kLabelBlock + stored_at(first);
    // The last stored block has columns that no destination fills.
    const bool is_last = first + R::kWidth >= job.egress.owners;
    const int spare = is_last ? kLabelBlock - first % kLabelBlock - R::kWidth : 0;
    for (int station = 0; station < job.stations; ++station) {
      for (const Row* label : {&waiting[station], &alighted[station]}) {
        R::store(stored, *label, R::kWidth);
        for (int column = 0; column < spare; ++column) stored[R::kWidth + column] = S::kInfinity;
        stored += kLabelBlock;
      }
    }
  }

 private:
  int64_t stored_at(int first) const {
    return first / kLabelBlock * job.stations * 2 * kLabelBlock + first % kLabelBlock;
  }

  // New lines can only lower labels, so the kept lines' settled ones are a valid start. Those lines then offer
  // nothing new, but their times aboard are needed wherever a new line joins them.
  void resume(int first) {
    const T* stored = job.kept_labels + stored_at(first);
    for (int station = 0; station < job.stations; ++station, stored += 2 * kLabelBlock) {
      const Row from_alighting = R::load(stored + kLabelBlock, R::kWidth);
      RTND_HALVES alighted_rides[station][half] = -(from_alighting[half] < alighted[station][half]);
      waiting[station] = R::load(stored, R::kWidth);
      alighted[station] = from_alighting;
      fresh[station] = 1;
    }
    for (int index = 0; index < timetable.run_count; ++index) {
      if (job.is_kept[timetable.runs[index].line]) scan<true>(timetable.runs[index]);
    }
    std::memset(offered, 0, job.stations);
  }

  template <bool kStrategies, bool kRides>
  void start(int first, int count) {
    for (int station = 0; station < job.stations; ++station) {
      waiting[station] = alighted[station] = changing[station] = R::all(S::kInfinity);
      if (!kStrategies) boarding[station] = R::all(S::kInfinity);
      if (kRides && !kStrategies) waiting_key[station] = R::keys(0);
      if (kRides) alighted_rides[station] = R::keys(0);
      fresh[station] = offered[station] = touched[station] = 0;
    }
    if (kStrategies) common.start_block();
    for (int lane = 0; lane < count; ++lane) {
      for (int entry = job.egress.start[first + lane]; entry < job.egress.start[first + lane + 1]; ++entry) {
        T& label = R::lane(alighted[job.egress.station[entry]], lane);
        label = job.egress.time[entry] < label ? job.egress.time[entry] : label;
        fresh[job.egress.station[entry]] = 1;
      }
    }
  }

  // What lies beyond a run's last fresh stop was offered in an earlier round.
  template <bool kStrategies>
  RTND_INLINE void scan(const typename Timetable<T>::Run run) {
    const auto* slots = &timetable.slots[0];
    const Row* onward = alighted;
    Row* offers = kStrategies ? common.aboard : boarding;
    uint8_t* marks = offered;
    int last = run.end - 1;
    while (last > run.first && !fresh[slots[last].station]) --last;
    if (last == run.first) return;
    Row aboard = R::all(S::kInfinity);
    for (int at = kStrategies ? run.end - 1 : last; at >= run.first; --at) {
      const auto& slot = slots[at];
      const int station = slot.station;
      Row boarded;
      RTND_HALVES boarded[half] = aboard[half] + slot.hop;
      RTND_HALVES aboard[half] += slot.through;
      if (slot.boards && kStrategies) {
        if (slot.repeated) RTND_HALVES boarded[half] = S::min(boarded[half], offers[slot.call][half]);
        offers[slot.call] = boarded;
        marks[station] |= at < last;
      } else if (slot.boards) {
        RTND_HALVES offers[station][half] = S::min(offers[station][half], boarded[half] + run.wait);
        marks[station] = 1;
      }
      if (slot.alights) RTND_HALVES aboard[half] = S::min(aboard[half], onward[station][half]);
    }
  }

  // Lists the marked stations, and clears the marks. Which they are is hard to predict, so nothing branches on it.
  RTND_INLINE int list(uint8_t* marks) {
    int32_t* stations = listed;
    const int station_count = job.stations;
    int count = 0;
    for (int station = 0; station < station_count; ++station) {
      stations[count] = station;
      count += marks[station];
    }
    std::memset(marks, 0, job.stations);
    return count;
  }

  template <bool kStrategies, bool kRides>
  void lower_waiting(Ints rides) {
    const int count = list(offered);
    int32_t* stations = listed;
    Row* labels = waiting;
    Keys* keys = waiting_key;
    const Row* best = boarding;
    int lowered = 0;
    for (int index = 0; index < count; ++index) {
      const int station = stations[index];
      const Row before = labels[station];
      const Row offer = kStrategies ? common.expected_time(station, before) : best[station];
      Keys quicker;
      RTND_HALVES {
        quicker[half] = lowers<T, kStrategies>(offer[half], before[half]);
        labels[station][half] = quicker[half] ? offer[half] : before[half];
        if (kRides && !kStrategies) keys[station][half] = quicker[half] ? rides : keys[station][half];
      }
      stations[lowered] = station;
      lowered += S::any(quicker[0] | quicker[1]);
    }
    for (int index = 0; index < lowered; ++index) offer_changes(stations[index], labels[stations[index]]);
  }

  RTND_INLINE void offer_changes(int station, const Row onward) {
    Row* best = changing;
    uint8_t* marks = touched;
    const auto offer = [&](int from, T minutes) {
      RTND_HALVES best[from][half] = S::min(best[from][half], onward[half] + minutes);
      marks[from] = 1;
    };
    offer(station, job.platform[station]);
    const Lists<T> walks = job.walks;
    for (int entry = walks.start[station], end = walks.start[station + 1]; entry < end; ++entry) {
      offer(walks.station[entry], walks.time[entry]);
    }
  }

  template <bool kStrategies, bool kRides>
  bool lower_alighted(Ints rides) {
    const int count = list(touched);
    const int32_t* stations = listed;
    Row* labels = alighted;
    Keys* boardings = alighted_rides;
    const Row* best = changing;
    uint8_t* fell = fresh;
    std::memset(fell, 0, job.stations);
    const T penalty = *job.penalty;
    bool any = false;
    for (int index = 0; index < count; ++index) {
      const int station = stations[index];
      Keys taken;
      RTND_HALVES {
        const Vec time = best[station][half] + penalty, before = labels[station][half];
        taken[half] = is_quicker<T>(time, before);
        // A change never displaces the walk to the destination that it only ties with.
        if (kStrategies) taken[half] |= (boardings[station][half] > 0) & (time < before);
        labels[station][half] = taken[half] ? time : before;
        if (kRides) boardings[station][half] = taken[half] ? rides : boardings[station][half];
      }
      any |= fell[station] = S::any(taken[0] | taken[1]);
    }
    return any;
  }
};

}  // namespace
}  // namespace rtnd
