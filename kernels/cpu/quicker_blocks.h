// For a few origins at once, lists the blocks of destinations that new lines may bring nearer, and by which stops.
#pragma once

#include "coarse.h"
#include "new_lines.h"

namespace rtnd {
namespace {

template <class T>
class QuickerBlocks {
  using S = Simd<T>;
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;

 public:
  static constexpr int kOrigins = 16;
  static constexpr int kSumVectors = (kRidershipByAlpha + S::kLanes - 1) / S::kLanes;

  // A stop where an origin's riders may first board a new line.
  struct Boarding {
    const T* onward;
    T time, rides;
    int stop;
  };
  // An origin's entries in the two lists begin here, and end where the next one's begin.
  struct Listed {
    int stops, blocks;
  };

  const Coarsener<T> coarsener;
  Listed listed[kOrigins + 1] = {};
  Scratch<Boarding> stops;
  Scratch<int32_t> blocks;      // the first pair of each, counted from the first origin's row
  Vec other_sums[kSumVectors];  // of the blocks that are not listed
  T other_riders[kOrigins];

  QuickerBlocks(const KeptJob<T>& job, bool& allocated)
      : coarsener(job.onward, job.sites * job.width),
        stops(kOrigins * NewLines<T>::most_stops(job) + 1, allocated),
        blocks(kOrigins * job.width / kBlock, allocated),
        job_(job),
        blocks_a_row_(job.width / kBlock),
        reach_(NewLines<T>::most_stops(job), allocated),
        useful_for_(NewLines<T>::most_stops(job), allocated),
        kept_(kOrigins * blocks_a_row_, allocated),
        added_(blocks_a_row_, allocated) {}

  void turn_to(int first, int origins) {
    first_ = first;
    origins_ = origins;
    coarsener.round_up(job_.kept + first * job_.width, origins * job_.width, kept_);
  }

  void list(const NewLines<T>& lines) {
    find_useful_stops(lines);
    for (int own = 0; own < origins_; ++own) list_stops(lines, own);
    for (Vec& sum : other_sums) sum = Vec{};
    for (int own = 0; own < origins_; ++own) {
      find_coarse_times(lines, own);
      job_.travellers.detail == kRidershipAlone ? list_blocks_for_riders(own) : list_blocks(own);
      prefetch(own);
    }
  }

 private:
  // Only a boarding stop that is the best for some alighting stop matters. Each origin has a lane, and a bit.
  __attribute__((noinline)) void find_useful_stops(const NewLines<T>& lines) {
    Vec* __restrict const reach = reach_;
    uint32_t* __restrict const useful_for = useful_for_;
    const int count = lines.count;
    for (int stop = 0; stop < count; ++stop) useful_for[stop] = 0;
    for (int own = 0; own < origins_; own += S::kLanes) {
      for (int lane = 0; lane < S::kLanes; ++lane) {
        const T* const row = job_.reach + (first_ + (own + lane < origins_ ? own + lane : 0)) * job_.sites;
        for (int stop = 0; stop < count; ++stop) reach[stop][lane] = row[lines.sites[stop]];
      }
      for (int last = 0; last < count; ++last) {
        const T* const ridden = lines.ridden + last * count;
        Vec best = S::all(S::kInfinity);
        for (int stop = 0; stop < count; ++stop) best = S::min(best, reach[stop] + ridden[stop]);
        const Vec limit = best < S::kInfinity ? best * Rows<T>::kTied : S::all(-1);
        for (int stop = 0; stop < count; ++stop) useful_for[stop] |= S::bits(reach[stop] + ridden[stop] <= limit) << own;
      }
    }
  }

  RTND_INLINE void list_stops(const NewLines<T>& lines, int own) {
    const T* const times = job_.reach + (first_ + own) * job_.sites;
    const T* const rides = times + job_.origins * job_.sites;
    Boarding* __restrict const useful = stops;
    int count = listed[own].stops;
    for (int stop = 0, all = lines.count; stop < all; ++stop) {
      useful[count].stop = stop;
      count += useful_for_[stop] >> own & 1;
    }
    for (int i = listed[own].stops; i < count; ++i) {
      const int stop = useful[i].stop, site = lines.sites[stop];
      useful[i] = {lines.onward + stop * job_.width, times[site], rides[site], stop};
    }
    listed[own + 1].stops = count;
  }

  // By way of the new lines. The stops are taken two at a time.
  __attribute__((noinline)) void find_coarse_times(const NewLines<T>& lines, int own) {
    Coarse::Part* __restrict const best = added_[0].parts;
    const int parts = blocks_a_row_ * Coarse::kParts, first = listed[own].stops, end = listed[own + 1].stops;
    for (int part = 0; first == end && part < parts; ++part) best[part] = Coarse::Part{} + int16_t{Coarse::kNever};
    for (int i = first; i < end; i += 2) {
      const Boarding one = stops[i], two = stops[i + 1 < end ? i + 1 : i];
      const int16_t to_one = coarsener.down(one.time), to_two = coarsener.down(two.time);
      const Coarse::Part* const from_one = lines.coarse_onward[one.stop * blocks_a_row_].parts;
      const Coarse::Part* const from_two = lines.coarse_onward[two.stop * blocks_a_row_].parts;
#pragma GCC unroll 4
      for (int part = 0; part < parts; ++part) {
        const Coarse::Part time = Coarse::min(from_one[part] + to_one, from_two[part] + to_two);
        best[part] = i == first ? time : Coarse::min(time, best[part]);
      }
    }
  }

  __attribute__((noinline)) void list_blocks(int own) {
    const Coarse *const kept = kept_ + own * blocks_a_row_, *const added = added_;
    const T* stored = job_.block_sums + int64_t{first_ + own} * blocks_a_row_ * kBlockSums;
    int32_t* __restrict const quicker = blocks;
    Vec sums[kSumVectors] = {};
    int64_t count = listed[own].blocks;
    for (int block = 0, all = blocks_a_row_; block < all; ++block, stored += kBlockSums) {
      // Without a branch, which would be mispredicted at every edge of the area that gains.
      const int64_t is_quicker = added[block].any_below(kept[block]);
      const Ints wanted = kUnlessQuicker[is_quicker];
      for (int k = 0; k < kSumVectors; ++k) sums[k] += S::keep(wanted, S::load(stored + k * S::kLanes, S::kLanes));
      quicker[count] = (own * all + block) * kBlock;
      count += is_quicker;
    }
    listed[own + 1].blocks = int(count);
    for (int k = 0; k < kSumVectors; ++k) other_sums[k] += sums[k];
    other_riders[own] = sums[0][int{kRidership}];
  }

  // The same, where each block has only one stored sum.
  __attribute__((noinline)) void list_blocks_for_riders(int own) {
    const Coarse *const kept = kept_ + own * blocks_a_row_, *const added = added_;
    const T* const stored = job_.block_sums + int64_t{first_ + own} * blocks_a_row_;
    int32_t* __restrict const quicker = blocks;
    int64_t count = listed[own].blocks;
    Vec riders{};
    for (int first = 0, all = blocks_a_row_; first < all; first += S::kLanes) {
      uint32_t listed_here = 0;
      for (int block = first, end = first + S::kLanes < all ? first + S::kLanes : all; block < end; ++block) {
        const uint32_t is_quicker = added[block].any_below(kept[block]);
        listed_here |= is_quicker << (block - first);
        quicker[count] = (own * all + block) * kBlock;
        count += is_quicker;
      }
      riders += Rows<T>::drop(listed_here, S::load(stored + first, all - first));
    }
    listed[own + 1].blocks = int(count);
    other_riders[own] = S::sum(riders);
    other_sums[0][int{kRidership}] += other_riders[own];
  }

  // The tables outgrow the caches, and the listed blocks follow no pattern that the processor could foresee.
  RTND_INLINE void prefetch(int own) const {
    const T* const rides = job_.kept + job_.origins * job_.width;
    for (int block = listed[own].blocks; block < listed[own + 1].blocks; ++block) {
      const int64_t pair = first_ * job_.width + blocks[block];
      if (job_.travellers.detail == kEverySum) __builtin_prefetch(rides + pair);
      if (job_.travellers.per_pair) __builtin_prefetch(job_.travellers.alpha + pair);
      if (job_.travellers.per_pair) __builtin_prefetch(job_.travellers.beta + pair);
      __builtin_prefetch(job_.travellers.demand + pair);
      __builtin_prefetch(job_.travellers.alt_time + pair);
    }
  }

  static constexpr Ints kUnlessQuicker[2] = {Ints{} - 1, Ints{}};

  const KeptJob<T>& job_;
  const int blocks_a_row_;
  int first_ = 0, origins_ = 0;
  Scratch<Vec> reach_;
  Scratch<uint32_t> useful_for_;
  Scratch<Coarse> kept_, added_;
};

}  // namespace
}  // namespace rtnd
