// The rule of common lines, for a block of destinations.
#pragma once

#include "../rules/common_lines.h"
#include "rows.h"
#include "timetable.h"

namespace rtnd {
namespace {

template <class T>
struct CommonLines {
  using S = Simd<T>;
  using R = Rows<T>;
  using Vec = typename S::Vec;
  using Row = typename R::Row;

  const Timetable<T>& timetable;
  Scratch<Row> aboard;  // for each call, by station: the minutes from boarding there

  CommonLines(const TransitJob<T>& job, const Timetable<T>& timetable, bool& allocated)
      : timetable(timetable), aboard(job.strategies ? Timetable<T>::most_slots(job.plans) / 2 : 0, allocated) {}

  void start_block() {
    for (int call = 0; call < timetable.call_count; ++call) aboard[call] = R::all(S::kInfinity);
  }

  RTND_INLINE Row expected_time(int station, Row time) const {
    const int first = timetable.first_call[station], end = timetable.first_call[station + 1];
    const Row* minutes = aboard;
    const auto* calls = &timetable.calls[0];
    // The best single line is a close bound, and the answer if it is the only one.
    if (end - first == 1 || S::any((time[0] == S::kInfinity) | (time[1] == S::kInfinity))) {
      for (int call = first; call < end; ++call) {
        RTND_HALVES time[half] = S::min(time[half], minutes[call][half] + calls[call].wait);
      }
    }
    for (int steps = end - first > 1 ? end - first : 0; steps > 0; --steps) {
      LinesTaken<S> taken[2];
      for (int call = first; call < end; ++call) {
        RTND_HALVES taken[half].consider(minutes[call][half], S::all(calls[call].rate), time[half]);
      }
      RTND_HALVES time[half] = taken[half].lowered(time[half]);
      if (!S::any(taken[0].drops_a_line(time[0]) | taken[1].drops_a_line(time[1]))) break;
    }
    return time;
  }
};

}  // namespace
}  // namespace rtnd
