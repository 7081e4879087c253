// Scores new lines over a kept network: the kept times, or one min-plus product through the new stops.
//
// A block of neighbouring destinations in which nothing gets quicker takes its stored sums, and skips the mode choice.
// The designs of a group share each pass over the zone tables, which do not fit in a core's own cache.
#pragma once

#include <new>

#include "quicker_blocks.h"
#include "tally.h"
#include "workers.h"

#define RTND_VECTORS _Pragma("GCC unroll 8") for (int vector = 0; vector < kVectors; ++vector)

namespace rtnd {
namespace {

template <class T>
class KeptWorker {
  using S = Simd<T>;
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;
  using Boarding = typename QuickerBlocks<T>::Boarding;

  static constexpr int kVectors = kBlock / S::kLanes, kOriginsAtOnce = QuickerBlocks<T>::kOrigins;

 public:
  bool allocated = true;

  KeptWorker(const KeptJob<T>& job, int group) : job_(job), group_(group) {
    for (; allocated && made_ < group; ++made_) new (&designs_[made_]) NewLines<T>(job, allocated);
    for (int site = 0; allocated && site < job.sites; ++site) stop_of_[site] = -1;
  }

  ~KeptWorker() {
    for (int i = 0; i < made_; ++i) designs_[i].~NewLines<T>();
  }

  void score(int64_t first) {
    const int count = job_.plans.designs - first < group_ ? int(job_.plans.designs - first) : group_;
    double totals[kMostKeptGroup][kSumCount] = {};
    for (int i = 0; i < count; ++i) {
      timetable_.read(job_.plans, first + i, job_.sites);
      designs_[i].read(timetable_, stop_of_, work_, quicker_.coarsener);
    }
    for (int origin = 0; origin < job_.origins; origin += kOriginsAtOnce) {
      const int origins = job_.origins - origin < kOriginsAtOnce ? job_.origins - origin : kOriginsAtOnce;
      quicker_.turn_to(origin, origins);
      for (int i = 0; i < count; ++i) {
        quicker_.list(designs_[i]);
        score_listed(first + i, origin, origins, totals[i]);
      }
    }
    for (int i = 0; i < count; ++i) {
      for (int sum = 0; sum < kSumCount; ++sum) job_.sums[(first + i) * kSumCount + sum] = T(totals[i][sum]);
    }
  }

 private:
  static RTND_INLINE Vec at(const T* from) { return S::load(from, S::kLanes); }
  static RTND_INLINE Vec unless(Ints slower, Vec rides) { return rides + S::keep(slower, S::all(kMostRides)); }

  void score_listed(int64_t design, int first, int origins, double* totals) {
    const int64_t row = first * job_.width, pairs = job_.origins * job_.width;
    with_detail(job_.travellers.detail, [&](auto detail) {
      for (int own = 0; own < origins; ++own) find_journeys<detail.value == kEverySum>(first, own);
      with_choice(job_.travellers, [&](auto choice, auto) { tally<choice.value, detail.value>(row, origins, totals); });
    });
    for (int own = 0; job_.by_origin && own < origins; ++own) {
      job_.by_origin[design * job_.origins + first + own] = riders_from(own);
    }
    if (job_.times) write(job_.kept + row, times_, origins, job_.times + design * pairs + row);
    if (job_.rides) write(job_.kept + pairs + row, rides_, origins, job_.rides + design * pairs + row);
  }

  // The exact times and boardings of one origin's listed blocks.
  template <bool kRides>
  __attribute__((noinline)) void find_journeys(int first_origin, int own) {
    const auto from = quicker_.listed[own], until = quicker_.listed[own + 1];
    const T* const kept_times = job_.kept + (first_origin + own) * job_.width;
    const T* const kept_rides = kept_times + job_.origins * job_.width;
    const Boarding *const first_stop = quicker_.stops + from.stops, *const end = quicker_.stops + until.stops;
    const int64_t to_rides = most_ * job_.width, row = own * job_.width;
    Vec *__restrict const times = times_, *__restrict const all_rides = rides_;
    for (int block = from.blocks; block < until.blocks; ++block) {
      const int64_t first = quicker_.blocks[block] - row;
      Vec time[kVectors], limit[kVectors], rides[kVectors];
      RTND_VECTORS time[vector] = at(kept_times + first + vector * S::kLanes);
      for (const Boarding* stop = first_stop; stop < end; ++stop) {
        RTND_VECTORS time[vector] = S::min(time[vector], at(stop->onward + first + vector * S::kLanes) + stop->time);
      }
      RTND_VECTORS times[block * kVectors + vector] = time[vector];
      if (!kRides) continue;
      RTND_VECTORS {
        const int64_t column = first + vector * S::kLanes;
        limit[vector] = time[vector] * Rows<T>::kTied;
        rides[vector] = unless(at(kept_times + column) > limit[vector], at(kept_rides + column));
      }
      for (const Boarding* stop = first_stop; stop < end; ++stop) {
        RTND_VECTORS {
          const T* const onward = stop->onward + first + vector * S::kLanes;
          const Ints slower = at(onward) + stop->time > limit[vector];
          rides[vector] = S::min(unless(slower, at(onward + to_rides) + stop->rides), rides[vector]);
        }
      }
      RTND_VECTORS all_rides[block * kVectors + vector] = S::keep(time[vector] < S::kInfinity, rides[vector]);
    }
  }

  template <Choice kChoice, Detail kDetail>
  __attribute__((noinline)) void tally(int64_t row, int origins, double* totals) {
    const Travellers<T> travellers = job_.travellers;
    const auto parameter = [&](const T* values, int pair) {
      return travellers.per_pair ? at(values + row + pair) : S::all(*values);
    };
    const T *const demand = travellers.demand + row, *const alt_time = travellers.alt_time + row;
    const Vec *const times = times_, *const rides = rides_;
    const int32_t* const first_pairs = quicker_.blocks;
    const int blocks = quicker_.listed[origins].blocks;
    Vec *__restrict const odds = odds_, *__restrict const riders = riders_;
    Tally<T, kChoice, true, kDetail == kEverySum> tally;
    for (int block = 0; block < blocks; ++block) {
      RTND_VECTORS {
        const int index = block * kVectors + vector, pair = first_pairs[block] + vector * S::kLanes;
        const Vec alpha = parameter(travellers.alpha, pair), beta = parameter(travellers.beta, pair);
        odds[index] = tally.odds_against(times[index], at(alt_time + pair), alpha, beta);
      }
    }
    for (int block = 0; block < blocks; ++block) {
      RTND_VECTORS {
        const int index = block * kVectors + vector, pair = first_pairs[block] + vector * S::kLanes;
        const Ints boardings = kDetail == kEverySum ? __builtin_convertvector(rides[index], Ints) : Ints{};
        const Vec alpha = parameter(travellers.alpha, pair), beta = parameter(travellers.beta, pair);
        riders[index] =
            tally.add(travellers, times[index], boardings, at(demand + pair), at(alt_time + pair), alpha, beta, odds[index]);
      }
    }
#pragma GCC unroll 16
    for (int sum = 0; sum < kRidershipByAlpha; ++sum) {
      if (!is_read(kDetail, sum)) continue;
      totals[sum] += quicker_.other_sums[sum / S::kLanes][sum % S::kLanes] + S::sum(tally.sums[sum]);
    }
  }

  T riders_from(int own) const {
    const int first = quicker_.listed[own].blocks * kVectors, end = quicker_.listed[own + 1].blocks * kVectors;
    Vec riders{};
    for (int index = first; index < end; ++index) riders += riders_[index];
    return quicker_.other_riders[own] + S::sum(riders);
  }

  void write(const T* kept, const Vec* listed, int origins, T* out) const {
    std::memcpy(out, kept, origins * job_.width * sizeof(T));
    for (int block = 0; block < quicker_.listed[origins].blocks; ++block) {
      std::memcpy(out + quicker_.blocks[block], listed + block * kVectors, kBlock * sizeof(T));
    }
  }

  const KeptJob<T>& job_;
  const int group_, most_ = NewLines<T>::most_stops(job_);
  const int64_t vectors_ = kOriginsAtOnce * job_.width / S::kLanes;
  int made_ = 0;
  QuickerBlocks<T> quicker_{job_, allocated};
  Timetable<T> timetable_{job_.plans, int(job_.sites), allocated};
  Scratch<NewLines<T>> designs_{group_, allocated};
  Scratch<int32_t> stop_of_{job_.sites, allocated};
  Scratch<typename NewLines<T>::Journey> work_{3 * most_ * most_, allocated};
  // For the listed blocks.
  Scratch<Vec> times_{vectors_, allocated}, rides_{vectors_, allocated};
  Scratch<Vec> odds_{vectors_, allocated}, riders_{vectors_, allocated};
};

}  // namespace
}  // namespace rtnd
