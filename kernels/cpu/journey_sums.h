// The expected sum of some weights along each journey. With decisions held, it is the transpose of loading.
//
// Each round takes the sums one boarding further from the destinations' side, as a term of a finite series.
#pragma once

#include "loading.h"

namespace rtnd {
namespace {

template <class T>
class JourneySums {
  using S = Simd<T>;
  using R = Rows<T>;
  using Vec = typename S::Vec;
  using Row = typename R::Row;
  using Bits = typename R::Bits;
  using Run = typename Timetable<T>::Run;

 public:
  Scratch<Row> total;  // from waiting at each station

  JourneySums(const TransitJob<T>& job, const Timetable<T>& timetable, const Decisions<T>& decisions, bool& allocated)
      : total(job.weights ? job.stations : 0, allocated),
        job_(job),
        timetable_(timetable),
        decisions_(decisions),
        places_(job.plans.lines, job.plans.longest, job.stations),
        term_(job.weights ? job.stations : 0, allocated),
        onward_(job.weights ? job.stations : 0, allocated),
        anything_(job.weights ? job.stations : 0, allocated) {}

  void start_design(int64_t design) { weights_ = job_.weights + design * places_.size; }

  // For a journey that starts at the station.
  RTND_INLINE T from_entering(int station, int lane) const {
    return R::lane(total[station], lane) + weights_[places_.entries + station];
  }

  template <bool kStrategies>
  void add_up() {
    start_with_changes();
    for (int index = 0; index < timetable_.run_count; ++index) add_first_legs<kStrategies>(timetable_.runs[index]);
    for (int station = 0; station < job_.stations; ++station) {
      const Vec boarding = S::all(weights_[places_.boardings + station]);
      RTND_HALVES term_[station][half] = term_[station][half] * decisions_.headway[station][half] + boarding;
      total[station] = term_[station];
    }
    for (int round = 0; round < job_.stations && look_past_changes(); ++round) {
      for (int station = 0; station < job_.stations; ++station) term_[station] = R::all(0);
      for (int index = 0; index < timetable_.run_count; ++index) add_later_legs<kStrategies>(timetable_.runs[index]);
      for (int station = 0; station < job_.stations; ++station) {
        RTND_HALVES total[station][half] += term_[station][half] *= decisions_.headway[station][half];
      }
    }
  }

  // Under strategies a longer wait sends a line's riders to the station's other lines, whose sums differ.
  void add_slopes_in_waits(Loading<T>& loading) {
    for (int station = 0; station < job_.stations; ++station) {
      const Row changing = change_weights(station), later = after_a_change(station, total);
      RTND_HALVES onward_[station][half] = changing[half] + later[half];
    }
    for (int index = 0; index < timetable_.run_count; ++index) {
      const Run run = timetable_.runs[index];
      Vec slope{};
      ride_back(run, [&](int at, int station, int half, Vec boarded) {
        const Vec on_average = total[station][half] - weights_[places_.boardings + station];
        slope += loading.waited[station][half] * R::keep(decisions_.boards[at][half], on_average - boarded);
      });
      loading.on_runs[index].waiting += slope / (run.wait * run.wait);
    }
  }

 private:
  RTND_INLINE Row change_weights(int station) const {
    const T any_change = weights_[places_.transfers + station];
    const Vec walking = S::all(any_change), staying = S::all(any_change + weights_[places_.staying + station]);
    Row weights;
    RTND_HALVES {
      weights[half] = R::keep(decisions_.stays[station][half], staying) + R::keep(decisions_.walks[station][half], walking);
    }
    return weights;
  }

  // For those who alight at a station: the value at the station where they wait next, or 0.
  RTND_INLINE Row after_a_change(int station, Row* values) const {
    Row found;
    RTND_HALVES found[half] = R::keep(decisions_.stays[station][half], values[station][half]);
    R::each_lane(decisions_.walks[station], [&](int lane) {
      const int next = R::lane(decisions_.next[station], lane) & Decisions<T>::kIndexMask;
      R::lane(found, lane) = R::lane(values[next], lane);
    });
    return found;
  }

  void start_with_changes() {
    for (int station = 0; station < job_.stations; ++station) {
      onward_[station] = change_weights(station);
      term_[station] = R::all(0);
    }
  }

  // Visits a run's slots from its end, with the weights of boarding there, riding, and going on from alighting.
  template <class Visit>
  RTND_INLINE void ride_back(const Run run, Visit visit) const {
    const T boarding = weights_[places_.line_boardings + run.line];
    Row aboard = R::all(0);
    for (int at = run.end - 1; at >= run.first; --at) {
      const int station = timetable_.slots[at].station, segment = timetable_.segment[at];
      const T hop = segment < 0 ? 0 : weights_[places_.load + segment];
      RTND_HALVES {
        aboard[half] += hop;
        visit(at, station, half, aboard[half] + boarding);
        aboard[half] = R::choose(decisions_.alights[at][half], onward_[station][half], aboard[half]);
      }
    }
  }

  template <bool kStrategies>
  RTND_INLINE void add_first_legs(const Run run) {
    const T rate = kStrategies ? 1 / run.wait : 1, waiting = weights_[places_.waiting + run.line];
    const T for_the_wait = kStrategies ? 0 : waiting;
    ride_back(run, [&](int at, int station, int half, Vec boarded) {
      term_[station][half] += rate * R::keep(decisions_.boards[at][half], boarded + for_the_wait);
    });
    if (kStrategies && waiting != 0) add_minutes_saved(run, waiting * rate * rate);
  }

  // The transpose of Loading::add_waiting.
  void add_minutes_saved(const Run run, T weight) {
    const Labels<T>& labels = decisions_.labels;
    Row aboard = R::all(S::kInfinity);
    for (int at = run.end - 1; at >= run.first; --at) {
      const auto slot = timetable_.slots[at];
      RTND_HALVES {
        const Vec saved = labels.waiting[slot.station][half] - (aboard[half] + slot.hop);
        term_[slot.station][half] += weight * R::keep(decisions_.boards[at][half], saved);
        aboard[half] += slot.through;
        if (slot.alights) aboard[half] = S::min(aboard[half], labels.alighted[slot.station][half]);
      }
    }
  }

  bool look_past_changes() {
    bool any = false;
    for (int station = 0; station < job_.stations; ++station) {
      onward_[station] = after_a_change(station, term_);
      RTND_HALVES anything_[station][half] = S::bits(onward_[station][half] != 0);
      any |= R::joined(anything_[station]) != 0;
    }
    return any;
  }

  template <bool kStrategies>
  RTND_INLINE void add_later_legs(const Run run) {
    const auto* slots = &timetable_.slots[0];
    const Bits *boards = decisions_.boards, *alights = decisions_.alights;
    const Row* onward = onward_;
    Row* terms = term_;
    int at = run.end - 1;
    while (at >= run.first && !R::overlap(alights[at], anything_[slots[at].station])) --at;
    const T rate = kStrategies ? 1 / run.wait : 1;
    for (Row aboard = R::all(0); at >= run.first; --at) {
      const int station = slots[at].station;
      RTND_HALVES {
        terms[station][half] += rate * R::keep(boards[at][half], aboard[half]);
        aboard[half] = R::choose(alights[at][half], onward[station][half], aboard[half]);
      }
    }
  }

  const TransitJob<T>& job_;
  const Timetable<T>& timetable_;
  const Decisions<T>& decisions_;
  const WeightPlaces places_;
  const T* weights_ = nullptr;
  Scratch<Row> term_;       // the latest term of the series
  Scratch<Row> onward_;     // from alighting at each station
  Scratch<Bits> anything_;  // where that is not 0
};

}  // namespace
}  // namespace rtnd
