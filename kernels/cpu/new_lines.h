// One design's new lines, closed with the kept network between their stops, since riders may board them again.
#pragma once

#include "../rules/ties.h"
#include "coarse.h"
#include "timetable.h"

namespace rtnd {
namespace {

template <class T>
struct NewLines {
  using S = Simd<T>;
  using Vec = typename S::Vec;

  using Journey = rtnd::Journey<T>;

  static constexpr T kTied = Rows<T>::kTied;

  const KeptJob<T>& job;
  const int most;  // stops
  int count = 0;
  Scratch<int32_t> sites;
  Scratch<T> ridden;  // (last stop, first stop): from being ready at the first until alighting from a new line
  Scratch<T> onward;  // (2, most, width): from boarding a new line at a stop, to each destination
  Scratch<Coarse> coarse_onward;  // its times, rounded down

  NewLines(const KeptJob<T>& job, bool& allocated)
      : job(job),
        most(most_stops(job)),
        sites(most, allocated),
        ridden(most * most, allocated),
        onward(2 * most * job.width, allocated),
        coarse_onward(most * job.width / kBlock, allocated) {}

  static int most_stops(const KeptJob<T>& job) {
    return int(job.plans.lines * job.plans.longest < job.sites ? job.plans.lines * job.plans.longest : job.sites);
  }

  // `work` has room for three tables of stops × stops, and `stop_of` is -1 for every site.
  void read(Timetable<T>& timetable, int32_t* stop_of, Journey* work, const Coarsener<T>& coarsener) {
    count = 0;
    for (int at = 0; at < timetable.slot_count; ++at) {
      int32_t& station = timetable.slots[at].station;
      if (stop_of[station] < 0) sites[stop_of[station] = count++] = station;
      station = stop_of[station];
    }
    for (int stop = 0; stop < count; ++stop) stop_of[sites[stop]] = -1;
    Journey *direct = work, *ready = work + count * count, *best = work + 2 * count * count;
    find_direct_rides(timetable, direct);
    close(direct, ready, best);
    for (int stop = 0; stop < count; ++stop) {
      for (int last = 0; last < count; ++last) ridden[last * count + stop] = best[stop * count + last].time;
      find_onward(stop, best + stop * count);
    }
    coarsener.round_down(onward, count * job.width, coarse_onward);
  }

 private:
  void find_direct_rides(const Timetable<T>& timetable, Journey* direct) const {
    for (int pair = 0; pair < count * count; ++pair) direct[pair] = {S::kInfinity, 0};
    for (int index = 0; index < timetable.run_count; ++index) {
      const auto run = timetable.runs[index];
      for (int from = run.first; from < run.end; ++from) {
        T minutes = 0;
        for (int to = from + 1; timetable.slots[from].boards && to < run.end; ++to) {
          minutes += to == from + 1 ? timetable.slots[from].hop : timetable.slots[to - 1].through;
          if (!timetable.slots[to].alights) continue;
          offer(direct[timetable.slots[from].station * count + timetable.slots[to].station], {run.wait, 1}, {minutes, 0});
        }
      }
    }
  }

  void close(const Journey* direct, Journey* ready, Journey* best) const {
    const int64_t table = job.sites * job.sites;
    for (int pair = 0; pair < count * count; ++pair) {
      const int64_t cell = sites[pair / count] * job.sites + sites[pair % count];
      best[pair] = {job.between[cell], job.between[table + cell]};
      ready[pair] = {pair / count == pair % count ? 0 : S::kInfinity, 0};
    }
    multiply(direct, best, ready);
    for (int via = 0; via < count; ++via) {
      for (int from = 0; from < count; ++from) extend(ready[from * count + via], ready + via * count, ready + from * count);
    }
    for (int pair = 0; pair < count * count; ++pair) best[pair] = {S::kInfinity, 0};
    multiply(ready, direct, best);
  }

  RTND_INLINE void extend(Journey first, const Journey* second, Journey* best) const {
    for (int to = 0; first.time < S::kInfinity && to < count; ++to) offer(best[to], first, second[to]);
  }

  void multiply(const Journey* first, const Journey* second, Journey* best) const {
    for (int from = 0; from < count; ++from) {
      for (int via = 0; via < count; ++via) extend(first[from * count + via], second + via * count, best + from * count);
    }
  }

  void find_onward(int stop, const Journey* rides) {
    T* times = onward + stop * job.width;
    T* boardings = onward + (most + stop) * job.width;
    for (int first = 0; first < job.width; first += S::kLanes) {
      const T* kept = job.onward + first;
      Vec best = S::all(S::kInfinity), fewest = best;
      for (int last = 0; last < count; ++last) {
        best = S::min(best, S::load(kept + sites[last] * job.width, S::kLanes) + rides[last].time);
      }
      S::store(times + first, best, S::kLanes);
      if (job.travellers.detail != kEverySum) continue;
      const Vec limit = best * kTied;
      for (int last = 0; last < count; ++last) {
        const Vec time = S::load(kept + sites[last] * job.width, S::kLanes) + rides[last].time;
        const Vec total = S::load(kept + (job.sites + sites[last]) * job.width, S::kLanes) + rides[last].rides;
        fewest = S::min(fewest, time <= limit ? total : S::all(S::kInfinity));
      }
      S::store(boardings + first, fewest, S::kLanes);
    }
  }
};

}  // namespace
}  // namespace rtnd
