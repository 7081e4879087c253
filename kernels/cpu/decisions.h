// What riders do, given settled labels: where they board, alight and walk, and how often they change.
//
// Ties go to the fewest boardings, then to staying aboard, and then to the first listed line or station.
#pragma once

#include "labels.h"

namespace rtnd {
namespace {

template <class T>
struct Decisions {
  using S = Simd<T>;
  using R = Rows<T>;
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;
  using Row = typename R::Row;
  using Keys = typename R::Keys;
  using Bits = typename R::Bits;

  static constexpr int kIndexMask = (1 << kIndexBits) - 1;

  // The shares that arrive with exactly one, two and three boardings.
  struct Shares {
    Row with[3];
  };

  const TransitJob<T>& job;
  const Timetable<T>& timetable;
  const Labels<T>& labels;
  Scratch<Bits> boards, alights;  // for each slot
  Scratch<Bits> stays, walks;     // for each station: riders who alight, and then board here or elsewhere
  Scratch<Keys> next;             // the station where they do
  Scratch<Keys> chosen;           // the slot that quickest journeys board
  Scratch<Row> headway;           // 1 / Σ rate over the lines taken
  Scratch<Shares> shares;
  Scratch<Row> after;       // for each station, a share of those who alight there
  Scratch<Bits> uncounted;  // some who wait there board more often than has been counted so far
  Scratch<Keys> claimed;    // for each call that a run repeats: riders take it at one of its later slots

  Decisions(const TransitJob<T>& job, const Timetable<T>& timetable, const Labels<T>& labels, bool& allocated)
      : job(job),
        timetable(timetable),
        labels(labels),
        boards(Timetable<T>::most_slots(job.plans), allocated),
        alights(Timetable<T>::most_slots(job.plans), allocated),
        stays(job.stations, allocated),
        walks(job.stations, allocated),
        next(job.stations, allocated),
        chosen(job.stations, allocated),
        headway(job.stations, allocated),
        shares(job.stations, allocated),
        after(job.stations, allocated),
        uncounted(job.stations, allocated),
        claimed(job.strategies ? Timetable<T>::most_slots(job.plans) / 2 : 0, allocated) {}

  template <bool kStrategies>
  void decide() {
    choose_changes();
    kStrategies ? choose_attractive_lines() : choose_quickest_line();
  }

  // Under strategies these are expectations. Those for one boarding come with the decisions, and each gives the next.
  void count_boardings() {
    for (int boardings = 1; boardings < 3; ++boardings) {
      bool anyone = false;
      for (int station = 0; station < job.stations; ++station) {
        after[station] = share_after_alighting(station, boardings);
        shares[station].with[boardings] = R::all(0);
        RTND_HALVES {
          const Vec counted = shares[station].with[0][half] + (boardings > 1 ? shares[station].with[1][half] : Vec{});
          uncounted[station][half] = S::bits((counted * R::kRounding < 1) & (headway[station][half] > 0));
        }
        anyone |= R::joined(uncounted[station]);
      }
      for (int index = 0; anyone && index < timetable.run_count; ++index) add_shares(timetable.runs[index], boardings);
      for (int station = 0; station < job.stations; ++station) {
        RTND_HALVES shares[station].with[boardings][half] *= headway[station][half];
      }
    }
  }

 private:
  RTND_INLINE Row share_after_alighting(int station, int boardings) {
    Row share;
    RTND_HALVES share[half] = R::keep(stays[station][half], shares[station].with[boardings - 1][half]);
    R::each_lane(walks[station], [&](int lane) {
      R::lane(share, lane) = R::lane(shares[R::lane(next[station], lane) & kIndexMask].with[boardings - 1], lane);
    });
    return share;
  }

  RTND_INLINE void add_shares(const typename Timetable<T>::Run run, int boardings) {
    const auto* slots = &timetable.slots[0];
    const Bits *boarding = boards, *alighting = alights;
    const Row* onward = after;
    Shares* sums = shares;
    int first = run.first;
    while (first < run.end && !R::overlap(boarding[first], uncounted[slots[first].station])) ++first;
    const T rate = 1 / run.wait;
    Row aboard = R::all(0);
    for (int at = run.end - 1; at >= first; --at) {
      const int station = slots[at].station;
      RTND_HALVES {
        sums[station].with[boardings][half] += rate * R::keep(boarding[at][half], aboard[half]);
        aboard[half] = R::choose(alighting[at][half], onward[station][half], aboard[half]);
      }
    }
  }

  void choose_changes() {
    for (int station = 0; station < job.stations; ++station) next[station] = R::keys(R::kNoKey);
    const T penalty = *job.penalty;
    for (int station = 0; station < job.stations; ++station) {
      const Row onward = labels.waiting[station];
      if (!S::any((onward[0] < S::kInfinity) | (onward[1] < S::kInfinity))) continue;
      const Keys key = labels.waiting_key[station];
      const auto offer = [&](int from, T minutes) {
        RTND_HALVES {
          const Ints tight = is_as_quick<T>((onward[half] + minutes) + penalty, labels.alighted[from][half]);
          next[from][half] = R::least(next[from][half], tight ? key[half] : R::kNoKey - Ints{});
        }
      };
      offer(station, job.platform[station]);
      for (int entry = job.walks.start[station]; entry < job.walks.start[station + 1]; ++entry) {
        offer(job.walks.station[entry], job.walks.time[entry]);
      }
    }
    for (int station = 0; station < job.stations; ++station) {
      RTND_HALVES {
        const Ints changes = (labels.alighted_rides[station][half] > 0) & (next[station][half] != R::kNoKey);
        const Ints here = (next[station][half] & kIndexMask) == station;
        stays[station][half] = S::bits(changes & here);
        walks[station][half] = S::bits(changes & ~here);
      }
    }
  }

  void choose_attractive_lines() {
    for (int station = 0; station < job.stations; ++station) {
      headway[station] = shares[station].with[0] = R::all(0);
      RTND_HALVES after[station][half] = S::keep(labels.alighted_rides[station][half] == 0, S::all(1));
    }
    for (int call = 0; timetable.any_repeated && call < timetable.call_count; ++call) claimed[call] = R::keys(0);
    for (int index = 0; index < timetable.run_count; ++index) choose_on(timetable.runs[index]);
    for (int station = 0; station < job.stations; ++station) {
      RTND_HALVES {
        headway[station][half] = S::keep(headway[station][half] > 0, 1 / headway[station][half]);
        shares[station].with[0][half] *= headway[station][half];
      }
    }
  }

  RTND_INLINE void choose_on(const typename Timetable<T>::Run run) {
    const auto* slots = &timetable.slots[0];
    const Row *waiting = labels.waiting, *alighted = labels.alighted, *arrives = after;
    Row* rates = headway;
    Shares* sums = shares;
    Bits *boarding = boards, *alighting = alights;
    const Vec rate = S::all(1 / run.wait);
    Row aboard = R::all(S::kInfinity), direct = R::all(0);
    for (int at = run.end - 1; at >= run.first; --at) {
      const int station = slots[at].station;
      Bits taken{0, 0}, left{0, 0};
      if (slots[at].boards) RTND_HALVES {
        const Vec boarded = aboard[half] + slots[at].hop;
        Ints attractive = is_attractive<S>(boarded, run.wait, waiting[station][half]);
        if (slots[at].repeated) attractive = claim(slots[at].call, half, boarded, attractive);
        const Vec own = S::keep(attractive, rate);
        rates[station][half] += own;
        sums[station].with[0][half] += own * direct[half];
        taken[half] = S::bits(attractive);
      }
      RTND_HALVES aboard[half] += slots[at].through;
      if (slots[at].alights) RTND_HALVES {
        const Ints leaves = is_quicker<T>(alighted[station][half], aboard[half]);
        direct[half] = leaves ? arrives[station][half] : direct[half];
        aboard[half] = S::min(aboard[half], alighted[station][half]);
        left[half] = S::bits(leaves);
      }
      boarding[at] = taken;
      alighting[at] = left;
    }
  }

  // Of a run's slots at one station, riders take the last of the best.
  RTND_INLINE Ints claim(int call, int half, Vec boarded, Ints attractive) {
    const Ints best = is_as_quick<T>(boarded, labels.common.aboard[call][half]);
    const Ints taken = attractive & best & ~claimed[call][half];
    claimed[call][half] |= taken;
    return taken;
  }

  void choose_quickest_line() {
    for (int station = 0; station < job.stations; ++station) {
      chosen[station] = R::keys(R::kNoKey);
      headway[station] = R::all(1);
    }
    for (int index = 0; index < timetable.run_count; ++index) {
      const auto run = timetable.runs[index];
      Row aboard = R::all(S::kInfinity);
      Keys rides = R::keys(0);
      for (int at = run.end - 1; at >= run.first; --at) {
        const auto slot = timetable.slots[at];
        RTND_HALVES {
          const Vec boarded = aboard[half] + slot.hop, stay = aboard[half] + slot.through;
          const Vec leave = slot.alights ? labels.alighted[slot.station][half] : S::all(S::kInfinity);
          if (slot.boards) {
            const Vec label = labels.waiting[slot.station][half];
            const Ints tight = is_as_quick<T>(boarded + run.wait, label) & (label < S::kInfinity);
            const Ints key = tight ? rides[half] << kIndexBits | at : R::kNoKey - Ints{};
            chosen[slot.station][half] = R::least(chosen[slot.station][half], key);
          }
          const Ints later_rides = labels.alighted_rides[slot.station][half];
          const Ints simpler = is_as_quick<T>(leave, stay) & (later_rides < rides[half]);
          const Ints leaves = is_quicker<T>(leave, stay) | (simpler & (leave < S::kInfinity));
          alights[at][half] = S::bits(leaves);
          rides[half] = leaves ? later_rides : rides[half];
          aboard[half] = S::min(stay, leave);
        }
      }
    }
    for (int at = 0; at < timetable.slot_count; ++at) {
      const Keys& key = chosen[timetable.slots[at].station];
      RTND_HALVES boards[at][half] = S::bits((key[half] & kIndexMask) == at);
    }
  }
};

}  // namespace
}  // namespace rtnd
