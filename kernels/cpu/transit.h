// Scores line plans between zones, a block of destinations at a time.
#pragma once

#include <initializer_list>

#include "journey_sums.h"
#include "loading.h"
#include "tally.h"

namespace rtnd {
namespace {

template <class T>
class TransitWorker {
  using S = Simd<T>;
  using R = Rows<T>;
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;
  using Row = typename R::Row;
  using Keys = typename R::Keys;
  using Shares = typename Decisions<T>::Shares;

  // Sums stay in working precision over this many origins.
  static constexpr int kOriginsAtOnce = 64;

 public:
  bool allocated = true;

  explicit TransitWorker(const TransitJob<T>& job)
      : job_(job),
        timetable_(job.plans, job.stations, allocated),
        labels_(job, timetable_, allocated),
        decisions_(job, timetable_, labels_, allocated),
        loading_(job, timetable_, decisions_, job.load, allocated),
        moved_(job, timetable_, decisions_, job.wait_change, allocated),
        along_(job, timetable_, decisions_, allocated),
        detail_(is_plain(job.travellers) ? job.travellers.detail : kEverySum),
        has_shares_(job.direct || (job.travellers.demand && job.travellers.detail == kEverySum)),
        follows_journeys_(job.load || job.weights) {}

  void score(int64_t share) {
    if (has_shares_ || follows_journeys_ || job_.rides) {
      job_.strategies ? score<true, true>(share) : score<false, true>(share);
    } else {
      job_.strategies ? score<true, false>(share) : score<false, false>(share);
    }
  }

 private:
  // From one origin: the time, and a key that holds the boardings and the first station.
  struct Journeys {
    Row time;
    Keys key;
  };

  // kKeys: more is needed of the journeys than their times.
  template <bool kStrategies, bool kKeys>
  void score(int64_t share) {
    design_ = share / job_.parts;
    by_origin_ = job_.by_origin ? job_.by_origin + share * job_.access.owners : nullptr;
    if (by_origin_) std::memset(by_origin_, 0, job_.access.owners * sizeof(T));
    timetable_.read(job_.plans, design_, job_.stations);
    if (kStrategies) timetable_.list_calls(job_.stations);
    if (job_.load) loading_.start_design();
    if (job_.wait_change) moved_.start_design();
    if (job_.weights) along_.start_design(design_);
    for (double& total : totals_) total = 0;
    const int destinations = job_.egress.owners;
    for (first_ = share % job_.parts * R::kWidth; first_ < destinations; first_ += job_.parts * R::kWidth) {
      count_ = destinations - first_ < R::kWidth ? destinations - first_ : R::kWidth;
      score_block<kStrategies, kKeys>();
    }
    for (int sum = 0; sum < kSumCount; ++sum) job_.sums[share * kSumCount + sum] = T(totals_[sum]);
    if (job_.load) (job_.wait_change ? moved_ : loading_).write(share);
  }

  template <bool kStrategies, bool kKeys>
  void score_block() {
    labels_.template settle<kStrategies, kKeys>(first_, count_);
    if (job_.labels) labels_.write(design_, first_);
    const bool expected = kStrategies && has_shares_;
    if (expected || follows_journeys_) decisions_.template decide<kStrategies>();
    if (expected) decisions_.count_boardings();
    if (job_.weights) along_.template add_up<kStrategies>();
    if (job_.load) loading_.start_block();
    for (int origin = 0; origin < job_.access.owners; origin += kOriginsAtOnce) {
      const int count = job_.access.owners - origin < kOriginsAtOnce ? job_.access.owners - origin : kOriginsAtOnce;
      for (int i = 0; i < count; ++i) {
        prefetch_pairs(origin + i);
        journeys_[i] = journeys_from<kKeys>(origin + i);
        if (kKeys && has_shares_) {
          shares_[i] = kStrategies ? expected_shares(origin + i, journeys_[i]) : counted_shares(journeys_[i]);
        }
        write_tables(origin + i, journeys_[i], shares_[i]);
      }
      if (job_.travellers.demand) tally(origin, count);
      for (int i = 0; kKeys && job_.load && i < count; ++i) {
        const bool given = job_.travellers.flows == kGiven;
        set_out(origin + i, journeys_[i], given ? R::load(job_.trips + cell(origin + i), count_) : amounts_[i]);
      }
    }
    if (kKeys && job_.load) send<kStrategies>();
  }

  template <bool kStrategies>
  void send() {
    loading_.count_entries();
    loading_.template send<kStrategies>();
    if (!kStrategies) return;
    if (job_.wait_change) {
      moved_.start_block();
      moved_.start_moving(loading_, job_.wait_change + design_ * job_.plans.lines);
      moved_.template send<true>();
    } else if (job_.weights) {
      along_.add_slopes_in_waits(loading_);
    } else if (job_.travellers.flows > kRiders) {
      loading_.add_slopes_in_waits();
    }
  }

  // A block is a narrow column of the tables, so each origin's part misses the caches.
  RTND_INLINE void prefetch_pairs(int origin) const {
    const int64_t pair = int64_t{origin} * job_.egress.owners + first_;
    for (const int64_t end : {pair, pair + count_ - 1}) {
      if (job_.travellers.demand) __builtin_prefetch(job_.travellers.demand + end);
      if (job_.travellers.demand) __builtin_prefetch(job_.travellers.alt_time + end);
    }
  }

  template <bool kKeys>
  RTND_INLINE Journeys journeys_from(int origin) const {
    const int begin = job_.access.start[origin], end = job_.access.start[origin + 1];
    Journeys found{R::all(S::kInfinity), R::keys(R::kNoKey)};
    for (int entry = begin; entry < end; ++entry) {
      const Row& onward = labels_.waiting[job_.access.station[entry]];
      RTND_HALVES found.time[half] = S::min(found.time[half], onward[half] + job_.access.time[entry]);
    }
    if (!kKeys) return found;
    const Row limit{found.time[0] * R::kTied, found.time[1] * R::kTied};
    for (int entry = begin; entry < end; ++entry) {
      const int station = job_.access.station[entry];
      Keys tight;
      RTND_HALVES tight[half] = labels_.waiting[station][half] + job_.access.time[entry] <= limit[half];
      RTND_HALVES {
        const Ints key = labels_.waiting_key[station][half] | (~tight[half] & R::kNoKey);
        found.key[half] = R::least(found.key[half], key);
      }
    }
    return found;
  }

  static RTND_INLINE typename R::Bits reached(const Journeys& journeys) {
    // A negative time ties with nothing, and so has no first station.
    typename R::Bits lanes;
    RTND_HALVES lanes[half] = S::bits((journeys.time[half] < S::kInfinity) & (journeys.key[half] != R::kNoKey));
    return lanes;
  }

  RTND_INLINE int only_station(int origin) const {
    const int begin = job_.access.start[origin];
    return job_.access.start[origin + 1] == begin + 1 ? job_.access.station[begin] : -1;
  }

  static RTND_INLINE Shares counted_shares(const Journeys& journeys) {
    Shares shares;
    for (int boardings = 0; boardings < 3; ++boardings) {
      RTND_HALVES shares.with[boardings][half] = S::keep(journeys.key[half] >> kIndexBits == boardings + 1, S::all(1));
    }
    return shares;
  }

  RTND_INLINE Shares expected_shares(int origin, const Journeys& journeys) {
    if (const int station = only_station(origin); station >= 0) return decisions_.shares[station];
    Shares shares{};
    R::each_lane(reached(journeys), [&](int lane) {
      Shares& own = decisions_.shares[R::lane(journeys.key, lane) & Decisions<T>::kIndexMask];
      for (int boardings = 0; boardings < 3; ++boardings) {
        R::lane(shares.with[boardings], lane) = R::lane(own.with[boardings], lane);
      }
    });
    return shares;
  }

  Row sums_along(const Journeys& journeys) const {
    Row sums = R::all(0);
    R::each_lane(reached(journeys), [&](int lane) {
      const int station = R::lane(journeys.key, lane) & Decisions<T>::kIndexMask;
      R::lane(sums, lane) = along_.from_entering(station, lane);
    });
    return sums;
  }

  RTND_INLINE int64_t cell(int origin) const {
    return (design_ * job_.access.owners + origin) * job_.egress.owners + first_;
  }

  RTND_INLINE void write_tables(int origin, const Journeys& journeys, const Shares& shares) const {
    if (job_.times) R::store(job_.times + cell(origin), job_.weights ? sums_along(journeys) : journeys.time, count_);
    if (job_.direct) R::store(job_.direct + cell(origin), shares.with[0], count_);
    if (!job_.rides) return;
    Row rides;
    RTND_HALVES {
      const Vec count = __builtin_convertvector(journeys.key[half] >> kIndexBits, Vec);
      rides[half] = S::keep(journeys.time[half] < S::kInfinity, count);
    }
    R::store(job_.rides + cell(origin), rides, count_);
  }

  void tally(int first_origin, int count) {
    with_choice(job_.travellers, [&](auto choice, auto plain) {
      if constexpr (plain.value) {
        with_detail(detail_, [&](auto detail) { tally<choice.value, true, detail.value>(first_origin, count); });
      } else {
        tally<choice.value, false, kEverySum>(first_origin, count);
      }
    });
  }

  template <Choice kChoice, bool kPlain, Detail kDetail>
  void tally(int first_origin, int count) {
    const Travellers<T>& travellers = job_.travellers;
    Tally<T, kChoice, kPlain, false> tally;
    const bool per_pair = !kPlain && travellers.per_pair;
    const auto read = [&](const T* table, int i) {
      return R::load(table + int64_t(first_origin + i) * job_.egress.owners + first_, count_);
    };
    const auto parameter = [&](const T* values, int i) { return per_pair ? read(values, i) : R::all(*values); };
    for (int i = 0; kChoice == kLogit && i < count; ++i) {
      const Row alt_time = read(travellers.alt_time, i);
      const Row alpha = parameter(travellers.alpha, i), beta = parameter(travellers.beta, i);
      RTND_HALVES odds_[i][half] = tally.odds_against(journeys_[i].time[half], alt_time[half], alpha[half], beta[half]);
    }
    for (int i = 0; i < count; ++i) {
      const Row demand = read(travellers.demand, i), alt_time = read(travellers.alt_time, i);
      const Row alpha = parameter(travellers.alpha, i), beta = parameter(travellers.beta, i);
      Vec riders{};
      RTND_HALVES {
        const auto& with = shares_[i].with;
        const Vec shares[3] = {with[0][half], with[1][half], with[2][half]};
        amounts_[i][half] = tally.add_mixed(travellers, journeys_[i].time[half], shares, demand[half], alt_time[half],
                                            alpha[half], beta[half], odds_[i][half]);
        riders += tally.last.riders;
      }
      if (by_origin_) by_origin_[first_origin + i] += S::sum(riders);
    }
#pragma GCC unroll 16
    for (int sum = 0; sum < (kPlain ? kRidershipByAlpha : kSumCount); ++sum) {
      if (is_read(kDetail, sum)) totals_[sum] += S::sum(tally.sums[sum]);
    }
  }

  RTND_INLINE void set_out(int origin, const Journeys& journeys, Row amounts) {
    const auto lanes = reached(journeys);
    if (const int station = only_station(origin); station >= 0) {
      RTND_HALVES loading_.waiting[station][half] += R::keep(lanes[half], amounts[half]);
      return;
    }
    R::each_lane(lanes, [&](int lane) {
      const int station = R::lane(journeys.key, lane) & Decisions<T>::kIndexMask;
      R::lane(loading_.waiting[station], lane) += R::lane(amounts, lane);
    });
  }

  const TransitJob<T>& job_;
  Timetable<T> timetable_;
  Labels<T> labels_;
  Decisions<T> decisions_;
  Loading<T> loading_, moved_;
  JourneySums<T> along_;
  const Detail detail_;
  const bool has_shares_, follows_journeys_;
  int64_t design_ = 0;
  int first_ = 0, count_ = 0;  // the block of destinations
  T* by_origin_ = nullptr;
  double totals_[kSumCount];
  Journeys journeys_[kOriginsAtOnce];
  Shares shares_[kOriginsAtOnce] = {};
  Row amounts_[kOriginsAtOnce], odds_[kOriginsAtOnce] = {};
};

}  // namespace
}  // namespace rtnd
