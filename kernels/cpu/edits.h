// Scores a few edited lines over the journey times of a plan's other lines, which a group of designs shares.
//
// With origins in the lanes, the edited lines are scanned for the stops that they reach sooner. In a dense network
// those are few, and only they are followed on to the destinations. Boardings are not counted.
#pragma once

#include "rows.h"
#include "tally.h"
#include "timetable.h"

#define RTND_PIECE _Pragma("GCC unroll 4") for (int vector = 0; vector < kPiece; ++vector)

namespace rtnd {
namespace {

template <class T>
class EditsWorker {
  using S = Simd<T>;
  using R = Rows<T>;
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;
  using Row = typename R::Row;
  // Stops whose labels stay in registers together.
  static constexpr int kTogether = 4;
  static constexpr int kPiece = kEditsAlignment / S::kLanes;

 public:
  bool allocated = true;

  explicit EditsWorker(const EditsJob<T>& job)
      : job_(job),
        most_(job.plans.lines * job.plans.longest),
        timetable_(job.plans, job.stations, allocated),
        stop_of_(job.stations, allocated),
        stations_(most_, allocated),
        between_(most_ * most_ + kTogether, allocated),
        stops_(most_ + kTogether, allocated),
        fresh_(most_, allocated),
        shortcuts_(R::kWidth * most_, allocated) {
    for (int station = 0; allocated && station < job.stations; ++station) stop_of_[station] = -1;
    if (!allocated) return;
    std::memset(between_, 0, (most_ * most_ + kTogether) * sizeof(T));
    std::memset(static_cast<void*>(stops_ + 0), 0, (most_ + kTogether) * sizeof(Stop));
  }

  void score(int64_t design) {
    const int64_t table = design / (job_.plans.designs / job_.groups) * job_.stations * job_.width;
    from_ = job_.from + table;
    to_ = job_.to + table;
    read(design);
    double totals[kSumCount] = {};
    for (int first = 0; first < job_.stations; first += R::kWidth) {
      ride(first);
      list_shortcuts();
      with_choice(job_.travellers, [&](auto choice, auto) { tally<choice.value>(first, totals); });
    }
    for (int sum = 0; sum < kSumCount; ++sum) job_.sums[design * kSumCount + sum] = T(totals[sum]);
  }

 private:
  // From a block of origins: the minutes until alighting here, and until ready to board here.
  struct Stop {
    Row alighted, ready;
    Row before;       // `alighted`, before the last scan
    uint32_t sooner;  // the origins that an edited line brings sooner
  };
  struct Fresh {
    Row ready;
    const T* between;
  };
  struct Shortcut {
    const T* onward;
    T ready;
  };

  static RTND_INLINE Vec at(const T* from) { return S::load(from, S::kLanes); }

  // Numbers the stations that the lines call at.
  void read(int64_t design) {
    timetable_.read(job_.plans, design, job_.stations);
    count_ = 0;
    for (int slot = 0; slot < timetable_.slot_count; ++slot) {
      int32_t& station = timetable_.slots[slot].station;
      if (stop_of_[station] < 0) stations_[stop_of_[station] = count_++] = station;
      station = stop_of_[station];
    }
    for (int stop = 0; stop < count_; ++stop) {
      stop_of_[stations_[stop]] = -1;
      const T* onward = from_ + stations_[stop] * job_.width;
      for (int next = 0; next < count_; ++next) {
        between_[stop * count_ + next] = onward[stations_[next]] + job_.change[stations_[next]];
      }
    }
  }

  // Riders may leave the edited lines and board them again, so the scans go on until nothing gets quicker.
  void ride(int first) {
    Stop* __restrict const stops = stops_;
    const int count = count_;
    for (int stop = 0; stop < count; ++stop) {
      stops[stop].alighted = R::load(to_ + stations_[stop] * job_.width + first, R::kWidth);
      RTND_HALVES stops[stop].ready[half] = stops[stop].alighted[half] + job_.change[stations_[stop]];
      stops[stop].before = stops[stop].alighted;
      stops[stop].sooner = 0;
    }
    for (int round = 0; round < count; ++round) {
      for (int index = 0; index < timetable_.run_count; ++index) scan(timetable_.runs[index]);
      const int fresh = list_fresh();
      if (!fresh) return;
      for (int next = 0; next < count; next += kTogether) go_on(next, fresh);
    }
  }

  RTND_INLINE int list_fresh() {
    Stop* __restrict const stops = stops_;
    Fresh* __restrict const fresh = fresh_;
    int listed = 0;
    for (int index = 0; index < count_; ++index) {
      Stop& stop = stops[index];
      typename R::Bits fell;
      // An origin's own label is negative.
      RTND_HALVES fell[half] = S::below(S::max(stop.alighted[half] * R::kRounding, stop.alighted[half]), stop.before[half]);
      const uint32_t sooner = R::joined(fell);
      stop.before = stop.alighted;
      stop.sooner |= sooner;
      RTND_HALVES fresh[listed].ready[half] = stop.alighted[half] + job_.change[stations_[index]];
      fresh[listed].between = between_ + index * count_;
      listed += sooner != 0;
    }
    return listed;
  }

  // From the fresh stops, by the other lines, to a few more.
  RTND_INLINE void go_on(int next, int listed) {
    const Fresh* const fresh = fresh_;
    Row ready[kTogether];
    for (int k = 0; k < kTogether; ++k) ready[k] = stops_[next + k].ready;
    for (int index = 0; index < listed; ++index) {
#pragma GCC unroll 4
      for (int k = 0; k < kTogether; ++k) {
        const T minutes = fresh[index].between[next + k];
        RTND_HALVES ready[k][half] = S::min(ready[k][half], fresh[index].ready[half] + minutes);
      }
    }
    for (int k = 0; k < kTogether; ++k) stops_[next + k].ready = ready[k];
  }

  RTND_INLINE void scan(const typename Timetable<T>::Run run) {
    const auto* __restrict const slots = &timetable_.slots[0];
    Stop* __restrict const stops = stops_;
    Row aboard = R::all(S::kInfinity);
    for (int slot = run.first; slot < run.end; ++slot) {
      Stop& stop = stops[slots[slot].station];
      if (slots[slot].alights) RTND_HALVES stop.alighted[half] = S::min(stop.alighted[half], aboard[half]);
      RTND_HALVES aboard[half] += slots[slot].through;
      const T boarding = run.wait + slots[slot].hop;
      if (slots[slot].boards) RTND_HALVES aboard[half] = S::min(aboard[half], stop.ready[half] + boarding);
    }
  }

  // A stop that is reached sooner still by way of another needs no shortcut of its own.
  void list_shortcuts() {
    for (int& listed : listed_) listed = 0;
    for (int index = 0; index < count_; ++index) {
      const Stop& stop = stops_[index];
      Row ready;
      RTND_HALVES ready[half] = stop.alighted[half] + job_.change[stations_[index]];
      const uint32_t beaten = R::joined({S::below(stop.ready[0] * R::kTied, ready[0]),
                                         S::below(stop.ready[1] * R::kTied, ready[1])});
      const T* const onward = from_ + stations_[index] * job_.width;
      for (uint32_t left = stop.sooner & ~beaten; left; left &= left - 1) {
        const int lane = __builtin_ctz(left);
        shortcuts_[lane * most_ + listed_[lane]++] = {onward, R::lane(ready, lane)};
      }
    }
  }

  // A piece of an origin's row, which stays in registers while every shortcut is tried.
  RTND_INLINE void times_from(int origin, int lane, int64_t column, Vec* times) const {
    const Shortcut* const shortcuts = shortcuts_ + lane * most_;
    RTND_PIECE times[vector] = at(from_ + origin * job_.width + column + vector * S::kLanes);
    for (int index = 0; index < listed_[lane]; ++index) {
      const T* const onward = shortcuts[index].onward + column;
      const Vec ready = S::all(shortcuts[index].ready);
      RTND_PIECE times[vector] = S::min(times[vector], at(onward + vector * S::kLanes) + ready);
    }
  }

  template <Choice kChoice>
  __attribute__((noinline)) void tally(int first, double* totals) {
    const Travellers<T> travellers = job_.travellers;
    const Vec alpha = S::all(*travellers.alpha), beta = S::all(*travellers.beta);
    const int64_t width = job_.width;
    Tally<T, kChoice, true, false> tally;
    for (int origin = first; origin < first + R::kWidth && origin < job_.stations; ++origin) {
      const int64_t end = job_.destinations[origin] < width ? job_.destinations[origin] : width;
      for (int64_t column = 0; column < end; column += kEditsAlignment) {
        Vec times[kPiece];
        times_from(origin, origin - first, column, times);
        RTND_PIECE {
          const int64_t pair = origin * width + column + vector * S::kLanes;
          const Vec demand = at(travellers.demand + pair), alt_time = at(travellers.alt_time + pair);
          tally.add(travellers, times[vector], Ints{}, demand, alt_time, alpha, beta);
        }
      }
    }
    for (int sum = 0; sum <= kUnserved; ++sum) totals[sum] += S::sum(tally.sums[sum]);
  }

  const EditsJob<T>& job_;
  const int64_t most_;
  const T *from_ = nullptr, *to_ = nullptr;
  int count_ = 0;
  int listed_[R::kWidth];
  Timetable<T> timetable_;
  Scratch<int32_t> stop_of_, stations_;
  Scratch<T> between_;  // (stops, stops): from being ready at one until being ready at another, on the other lines
  Scratch<Stop> stops_;
  Scratch<Fresh> fresh_;
  Scratch<Shortcut> shortcuts_;  // for each origin of the block
};

}  // namespace
}  // namespace rtnd
