// Link sets, one design in each vector lane.
//
// Eliminating the stations in rank order turns every shortest path into a climb followed by a
// descent. So an origin's times take one sweep up its ancestors and one down the ranks, with the
// same steps for every design and one row of times in cache. Flows run those sweeps backwards.
#pragma once

#include "tally.h"
#include "workers.h"

namespace rtnd {
namespace {

template <class T>
class LinksWorker {
  using S = Simd<T>;
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;
  static constexpr int kLanes = S::kLanes;
  static constexpr T kSlack = T(1 + kTie);
  struct Row {
    Vec of[kOrigins];
  };

 public:
  bool allocated = true;

  LinksWorker(const LinksJob<T>& job, const RankedPairs<T>& pairs)
      : job_(job), pairs_(pairs), stations_(job.market.stations), start_(job.start), head_(job.head) {
    for (int64_t i = 0; job.flow && i < 2 * job.links; ++i) {
      has_zero_time_ |= job.link_time[i] == 0 || (job.failed && job.bridge_time[i] == 0);
    }
  }

  void score(int64_t first) {
    first_ = first;
    count_ = job_.designs - first < kLanes ? job_.designs - first : kLanes;
    read_designs();
    eliminate(arc_, 0);
    if (has_zero_time_) eliminate(traced_arc_, *job_.shortest_step);
    Vec* const traced = has_zero_time_ ? traced_arc_ : arc_;
    for (int64_t a = 0; job_.flow && a < 2 * job_.edges; ++a) arc_flow_[a] = Vec{};
    std::memset(totals_, 0, sizeof totals_);

    for (int origin = 0; origin < stations_; origin += kOrigins) {
      find_ancestors(origin);
      sweep(arc_, origin);
      with_choice(job_.market, [&](auto choice, auto plain) { tally<choice(), plain()>(origin); });
      if (job_.times) write_times(origin);
      if (has_zero_time_) sweep(traced, origin);
      if (job_.flow) trace(traced);
    }
    for (int sum = 0; sum < kSumCount; ++sum) {
      for (int lane = 0; lane < count_; ++lane) {
        job_.sums[sum * job_.designs + first + lane] = T(totals_[sum][lane]);
      }
    }
    if (job_.flow) write_flows(traced);
  }

 private:
  void read_designs() {
    const int64_t links = job_.links;
    for (int lane = 0; lane < kLanes; ++lane) {
      const uint8_t* built = job_.built + (first_ + (lane < count_ ? lane : 0)) * links;
      auto* mask = reinterpret_cast<typename S::Int*>(&built_[0]) + lane;
      for (int64_t link = 0; link < links; ++link) mask[link * kLanes] = built[link];
    }
    for (int s = 0; s < stations_; ++s) touched_[s] = Ints{};
    Vec values[2] = {};
    for (int64_t link = 0; link < links; ++link) {
      const Ints built = built_[link] = built_[link] != 0;
      for (int k = 0; k < 2; ++k) {
        touched_[job_.ends[2 * link + k]] |= built;
        values[k] += S::keep(built, S::all(job_.link_value[2 * link + k]));
      }
    }
    for (int k = 0; k < 2; ++k) {
      Vec at_stations{};
      for (int s = 0; s < stations_; ++s) {
        at_stations += S::keep(touched_[s], S::all(job_.station_value[2 * s + k]));
      }
      for (int lane = 0; lane < count_; ++lane) {
        job_.values[k * job_.designs + first_ + lane] = values[k][lane] + at_stations[lane];
      }
    }
  }

  // Calls visit(in, out, across) for the edges from `rank` to each two of its neighbours, and
  // the edge between those.
  template <class Visit>
  RTND_INLINE void for_triangles(int rank, Visit visit) const {
    const int end = start_[rank + 1];
    for (int in = start_[rank]; in < end; ++in) {
      int across = start_[head_[in]];
      const int last = start_[head_[in] + 1];
      for (int out = in + 1; out < end; ++out) {
        while (across < last && head_[across] < head_[out]) ++across;
        if (across == last) break;
        visit(2 * in, 2 * out, 2 * across);
      }
    }
  }

  void eliminate(Vec* arc, T zero_time) const {
    const Vec never = S::all(S::kInfinity);
    const auto step = [&](T time) { return time == 0 ? zero_time : time; };
    for (int64_t a = 0; a < 2 * job_.edges; ++a) arc[a] = never;
    for (int64_t i = 0; i < 2 * job_.links; ++i) {
      arc[job_.link_arc[i / 2] ^ (i & 1)] = built_[i / 2] ? S::all(step(job_.link_time[i])) : never;
    }
    for (int lane = 0; job_.failed && lane < count_; ++lane) {
      const int64_t link = job_.failed[first_ + lane];
      if (link < 0 || link >= job_.links || !built_[link][lane]) continue;
      for (int k = 0; k < 2; ++k) {
        arc[job_.link_arc[link] ^ k][lane] = step(job_.bridge_time[2 * link + k]);
      }
    }
    for (int rank = 0; rank < stations_; ++rank) {
      for_triangles(rank, [&](int in, int out, int across) {
        arc[across] = S::min(arc[across], arc[in + 1] + arc[out]);
        arc[across + 1] = S::min(arc[across + 1], arc[out + 1] + arc[in]);
      });
    }
  }

  // Ranks are in postorder, so the last origin's ancestors cover those of the whole group.
  void find_ancestors(int origin) {
    ancestor_count_ = 0;
    int rank = origin;
    for (; rank + 1 < stations_ && rank + 1 < origin + kOrigins; ++rank) {
      ancestors_[ancestor_count_++] = rank;
    }
    ancestors_[ancestor_count_++] = rank;
    while (start_[rank] < start_[rank + 1]) {
      ancestors_[ancestor_count_++] = rank = head_[start_[rank]];
    }
  }

  RTND_INLINE void descend(const Vec* __restrict arc, Row* time, int rank, Row best) const {
    for (int e = start_[rank], end = start_[rank + 1]; e < end; ++e) {
      const Vec step = arc[2 * e + 1];
      const Row& from = time[head_[e]];
      for (int k = 0; k < kOrigins; ++k) best.of[k] = S::min(best.of[k], from.of[k] + step);
    }
    for (int k = 0; k < kOrigins; ++k) time[rank].of[k] = best.of[k];
  }

  void sweep(const Vec* __restrict arc, int origin) {
    Row* const time = time_;
    Row never;
    for (Vec& v : never.of) v = S::all(S::kInfinity);
    if (pairs_.folded) {
      for (int i = 0; i < ancestor_count_; ++i) time[ancestors_[i]] = never;
    } else {
      for (int rank = origin; rank < stations_; ++rank) time[rank] = never;
    }
    for (int k = 0; k < kOrigins && origin + k < stations_; ++k) time[origin + k].of[k] = Vec{};

    for (int i = 0; i < ancestor_count_; ++i) {
      const int rank = ancestors_[i];
      Vec here[kOrigins];
      for (int k = 0; k < kOrigins; ++k) here[k] = time[rank].of[k];
      for (int e = start_[rank], end = start_[rank + 1]; e < end; ++e) {
        const Vec step = arc[2 * e];
        Row& to = time[head_[e]];
        for (int k = 0; k < kOrigins; ++k) to.of[k] = S::min(to.of[k], here[k] + step);
      }
    }
    for (int i = 0; job_.flow && i < ancestor_count_; ++i) climb_[ancestors_[i]] = time[ancestors_[i]];

    if (pairs_.folded) {
      for (int i = ancestor_count_; i--;) descend(arc, time, ancestors_[i], time[ancestors_[i]]);
    } else {
      for (int rank = stations_; rank-- > origin;) descend(arc, time, rank, time[rank]);
    }
    for (int rank = origin; rank--;) descend(arc, time, rank, never);
  }

  template <Choice kChoice, bool kPlain>
  void tally(int origin) {
    const Market<T> market = job_.market;
    const PairGroup<T>* group = pairs_.groups + int64_t{origin / kOrigins} * stations_;
    const int end = pairs_.folded && origin + kOrigins < stations_ ? origin + kOrigins : stations_;
    const Row* const time = time_;
    Row* const cargo = job_.flow ? cargo_ + 0 : nullptr;
    Tally<T, kChoice, kPlain, false> tally;
    Vec alpha = S::all(market.alpha[0]), beta = S::all(market.beta[0]);
    for (int rank = 0; rank < end; ++rank) {
      const PairGroup<T>& pair = group[rank];
      bool empty = true;
      for (int k = 0; k < kOrigins; ++k) empty = empty && pair.demand[k] == 0;
      if (empty) {
        if (cargo) cargo[rank] = Row{};
        continue;
      }
#pragma GCC unroll 4
      for (int k = 0; k < kOrigins; ++k) {
        if (!kPlain && market.per_pair && origin + k < stations_) {
          const int64_t at = int64_t{job_.order[origin + k]} * stations_ + job_.order[rank];
          alpha = S::all(market.alpha[at]);
          beta = S::all(market.beta[at]);
        }
        const Vec amount = tally.add(market, time[rank].of[k], Ints{}, S::all(pair.demand[k]),
                                     S::all(pair.alt_time[k]), alpha, beta);
        if (cargo) cargo[rank].of[k] = amount;
      }
    }
#pragma GCC unroll 16
    for (int sum = 0; sum < (kPlain ? kUnserved + 1 : kSumCount); ++sum) {
      const Vec part = tally.sums[sum];
      for (int lane = 0; lane < kLanes; ++lane) totals_[sum][lane] += part[lane];
    }
  }

  void write_times(int origin) const {
    for (int lane = 0; lane < count_; ++lane) {
      for (int k = 0; k < kOrigins && origin + k < stations_; ++k) {
        T* row = job_.times + ((first_ + lane) * stations_ + job_.order[origin + k]) * stations_;
        for (int rank = 0; rank < stations_; ++rank) row[job_.order[rank]] = time_[rank].of[k][lane];
      }
    }
  }

  // Each station hands its cargo to the highest-ranked neighbour on a shortest path to it.
  void trace(const Vec* __restrict arc) {
    const Row* __restrict const time = time_;
    const Row* __restrict const climb = climb_;
    Row* __restrict const cargo = cargo_;
    Vec* __restrict const flow = arc_flow_;
    for (int rank = 0; rank < stations_; ++rank) {
      Vec left[kOrigins], limit[kOrigins];
      for (int k = 0; k < kOrigins; ++k) {
        left[k] = cargo[rank].of[k];
        limit[k] = time[rank].of[k] * kSlack;
      }
      for (int e = start_[rank + 1], first = start_[rank]; e-- > first;) {
        const int from = head_[e];
        const Vec step = arc[2 * e + 1];
        Vec total = flow[2 * e + 1];
        for (int k = 0; k < kOrigins; ++k) {
          const Ints tight = time[from].of[k] + step <= limit[k];
          const Vec moved = S::keep(tight, left[k]);
          left[k] = S::drop(tight, left[k]);
          cargo[from].of[k] += moved;
          total += moved;
        }
        flow[2 * e + 1] = total;
      }
      for (int k = 0; k < kOrigins; ++k) cargo[rank].of[k] = left[k];
    }
    for (int i = ancestor_count_; i--;) {
      const int rank = ancestors_[i];
      Vec taken[kOrigins];
      for (int k = 0; k < kOrigins; ++k) taken[k] = cargo[rank].of[k];
      for (int e = start_[rank], end = start_[rank + 1]; e < end; ++e) {
        const int to = head_[e];
        const Vec step = arc[2 * e];
        Vec total = flow[2 * e];
        for (int k = 0; k < kOrigins; ++k) {
          const Ints tight = climb[rank].of[k] + step <= climb[to].of[k] * kSlack;
          const Vec moved = S::keep(tight, cargo[to].of[k]);
          cargo[to].of[k] = S::drop(tight, cargo[to].of[k]);
          taken[k] += moved;
          total += moved;
        }
        flow[2 * e] = total;
      }
      for (int k = 0; k < kOrigins; ++k) cargo[rank].of[k] = taken[k];
    }
  }

  // Unpacks the shortcuts; what stays on an arc rides the link itself.
  void write_flows(const Vec* arc) {
    Vec* const flow = arc_flow_;
    const auto unpack = [&](int whole, int first, int second) {
      const Ints tight = arc[first] + arc[second] <= arc[whole] * kSlack;
      const Vec moved = S::keep(tight, flow[whole]);
      flow[whole] = S::drop(tight, flow[whole]);
      flow[first] += moved;
      flow[second] += moved;
    };
    for (int rank = stations_; rank--;) {
      for_triangles(rank, [&](int in, int out, int across) {
        unpack(across, in + 1, out);
        unpack(across + 1, out + 1, in);
      });
    }
    for (int lane = 0; lane < count_; ++lane) {
      T* out = job_.flow + (first_ + lane) * 2 * job_.links;
      for (int64_t i = 0; i < 2 * job_.links; ++i) out[i] = flow[job_.link_arc[i / 2] ^ (i & 1)][lane];
    }
  }

  const LinksJob<T>& job_;
  const RankedPairs<T>& pairs_;
  const int stations_;
  const int32_t* const start_;
  const int32_t* const head_;
  bool has_zero_time_ = false;
  int64_t first_ = 0;
  int count_ = 0, ancestor_count_ = 0;
  double totals_[kSumCount][kLanes];
  Scratch<Ints> built_{job_.links, allocated}, touched_{stations_, allocated};
  Scratch<Vec> arc_{2 * job_.edges, allocated};
  Scratch<Vec> traced_arc_{job_.flow ? 2 * job_.edges : 0, allocated};
  Scratch<Vec> arc_flow_{job_.flow ? 2 * job_.edges : 0, allocated};
  Scratch<Row> time_{stations_, allocated};
  Scratch<Row> climb_{job_.flow ? stations_ : 0, allocated};
  Scratch<Row> cargo_{job_.flow ? stations_ : 0, allocated};
  Scratch<int> ancestors_{stations_, allocated};
};

}  // namespace
}  // namespace rtnd
