// Many services over one small plan, one design in each vector lane.
//
// These are the rounds of lines.h, with the same choice between tied journeys. All lanes ride the
// same runs, so the loads too come from a branch-free sweep, back over the recorded choices.
#pragma once

#include <initializer_list>
#include <utility>

#include "runs.h"
#include "tally.h"

namespace rtnd {
namespace {

template <class T>
class ServicesWorker {
  using S = Simd<T>;
  using Vec = typename S::Vec;
  using Ints = typename S::Ints;
  static constexpr int kLanes = S::kLanes;
  static constexpr T kSlack = T(1 + kTie);
  struct Scan {
    int32_t first, last, round;
  };
  // A line's stations, a bit for each.
  struct Stations {
    uint64_t served, twice, improved, to_scan;
  };
  struct Choices {
    uint16_t board, leave;  // a bit for each lane
  };

 public:
  bool allocated = true;

  explicit ServicesWorker(const LinesJob<T>& job) : job_(job), stations_(job.market.stations) {
    if (!allocated) return;
    outline_.read(0);
    plan_.read(job, outline_, 0);
    for (int r = 0; r < plan_.run_count; r += 2) {
      const auto run = plan_.runs[r];
      Stations& line = lines_[r / 2] = {};
      // One lap, without a circular line's return to its first stop.
      const bool circular = plan_.slots[run.first].station == plan_.slots[run.last].station;
      for (int slot = circular ? (run.first + run.last) / 2 + 1 : run.first; slot <= run.last; ++slot) {
        const uint64_t station = uint64_t{1} << plan_.slots[slot].station;
        line.twice |= line.served & station;
        line.served |= station;
      }
    }
  }

  void score(int64_t first) {
    const int count = job_.designs - first < kLanes ? job_.designs - first : kLanes;
    read(first, count);
    LaneTotals<T> totals;
    for (int destination = 0; destination < stations_; ++destination) {
      const int rounds = find_journeys(destination);
      with_choice(job_.market, [&](auto choice, auto plain) { tally<choice(), plain()>(destination, totals); });
      if (job_.load) trace(rounds);
    }
    totals.write(job_.sums + first, job_.designs, count);
    for (int lane = 0; lane < count; ++lane) outline_.write_values(first + lane);
    if (job_.load) write_loads(first, count);
  }

 private:
  void read(int64_t first, int count) {
    const auto across = [&](const T* values, int64_t stride) {
      Vec lanes = S::all(values[first * stride]);
      for (int lane = 1; stride && lane < count; ++lane) lanes[lane] = values[(first + lane) * stride];
      return lanes;
    };
    for (int r = 0; r < plan_.run_count; ++r) {
      const auto run = plan_.runs[r];
      wait_[r] = r % 2 ? wait_[r - 1] : across(job_.wait + run.line, job_.wait_stride);
      for (int slot = run.first; slot < run.last; ++slot) {
        ride_[slot] = across(job_.ride + plan_.segments[slot], job_.ride_stride);
        load_[slot] = on_[slot] = Vec{};
      }
    }
    for (int s = 0; s < stations_; ++s) transfers_[s] = Vec{};
  }

  __attribute__((noinline)) int find_journeys(int destination) {
    const auto* __restrict const slots = plan_.slots + 0;
    const Vec* __restrict const ride = ride_;
    Vec* __restrict const best = best_;
    Vec* __restrict const onward = onward_;
    Vec* __restrict const time = time_;
    Ints* __restrict const boardings = boardings_;
    Choices* __restrict choice = choices_;
    const Vec never = S::all(S::kInfinity);
    for (int s = 0, end = stations_; s < end; ++s) {
      time[s] = best[s] = onward[s] = never;
      boardings[s] = Ints{};
    }
    time[destination] = best[destination] = onward[destination] = Vec{};
    const int lines = plan_.run_count / 2;
    uint64_t fresh = uint64_t{1} << destination;
    for (int line = 0; line < lines; ++line) lines_[line].to_scan = lines_[line].served & fresh;
    Scan* __restrict scan = scans_;
    int round = 0;
    for (uint64_t pending = fresh; pending && round + 1 < stations_;) {
      ++round;
      uint64_t once = 0, again = 0;
      for (int line = 0; line < lines; ++line) {
        const uint64_t to_scan = lines_[line].to_scan;
        uint64_t improved = 0;
        for (int r = 2 * line; to_scan && r < 2 * line + 2; ++r) {
          const int first = plan_.runs[r].first;
          int last = plan_.runs[r].last;
          while (last > first && !(to_scan >> slots[last].station & 1)) --last;
          if (last == first) continue;
          *scan++ = {first, last, round};
          const Vec wait = wait_[r];
          Vec aboard = onward[slots[last].station];
          for (int slot = last - 1; slot >= first; --slot) {
            const int s = slots[slot].station;
            const Vec stay = aboard + ride[slot], board = stay + wait, known = best[s], leave = onward[s];
            const uint16_t boards = S::below(board * kSlack, known);
            *choice++ = {boards, S::below(leave * kSlack, stay)};
            best[s] = board * kSlack < known ? board : known;
            aboard = S::min(stay, leave);
            improved |= uint64_t{boards != 0} << s;
          }
        }
        lines_[line].improved = improved;
        again |= once & improved;
        once |= improved;
      }
      // Leaving a line to board it again never pays, unless it comes back to that station.
      pending = 0;
      for (int line = 0; line < lines; ++line) {
        Stations& own = lines_[line];
        pending |= own.to_scan = own.served & (again | (once & (~own.improved | own.twice)));
      }
      for (uint64_t left = fresh & ~once; left; left &= left - 1) onward[__builtin_ctzll(left)] = never;
      for (uint64_t left = once; left; left &= left - 1) {
        const int s = __builtin_ctzll(left);
        const Ints quicker = best[s] < time[s];
        time[s] = best[s];
        onward[s] = quicker ? best[s] + job_.change[s] : never;
        boardings[s] = quicker ? round + Ints{} : boardings[s];
      }
      fresh = improved_[round] = once;
    }
    choices_end_ = choice;
    scan_count_ = scan - scans_;
    return round;
  }

  template <Choice kChoice, bool kPlain>
  __attribute__((noinline)) void tally(int destination, LaneTotals<T>& totals) {
    const Market<T> market = job_.market;
    Tally<T, kChoice, kPlain, true> tally;
    const Vec* __restrict const time = time_;
    const Ints* __restrict const boardings = boardings_;
    Vec* __restrict const cargo = cargo_;
    Vec alpha = S::all(market.alpha[0]), beta = S::all(market.beta[0]);
    for (int s = 0, stations = stations_; s < stations; ++s) {
      const int pair = s * stations + destination;
      if (!kPlain && market.per_pair) alpha = S::all(market.alpha[pair]), beta = S::all(market.beta[pair]);
      cargo[s] = tally.add(market, time[s], boardings[s], S::all(market.demand[pair]),
                           S::all(market.alt_time[pair]), alpha, beta);
    }
    totals.template add<kPlain ? kMoreBoardings + 1 : kSumCount>(tally.sums);
  }

  // Riders with k boardings left take round k's legs, and then wait with those who have k - 1.
  __attribute__((noinline)) void trace(int rounds) {
    const auto* __restrict const slots = plan_.slots + 0;
    Vec* __restrict const waiting = best_;
    Vec* __restrict const alighted = onward_;
    Vec* __restrict const load = load_;
    Vec* __restrict const on = on_;
    const Choices* choice = choices_end_;
    int scan = scan_count_;
    for (int s = 0, end = stations_; s < end; ++s) waiting[s] = alighted[s] = Vec{};
    for (int round = rounds; round > 0; --round) {
      for (uint64_t left = improved_[round]; left; left &= left - 1) {
        const int s = __builtin_ctzll(left);
        transfers_[s] += alighted[s];
        waiting[s] = alighted[s] + S::keep(boardings_[s] == round, cargo_[s]);
        alighted[s] = Vec{};
      }
      for (; scan && scans_[scan - 1].round == round; --scan) {
        const Scan run = scans_[scan - 1];
        Vec train{};
        for (int slot = run.first; slot < run.last; ++slot) {
          const int s = slots[slot].station;
          --choice;
          S::move(choice->leave, train, alighted[s]);
          on[slot] += S::move(choice->board, waiting[s], train);
          load[slot] += train;
        }
        alighted[slots[run.last].station] += train;
      }
    }
  }

  void write_loads(int64_t first, int count) {
    const int64_t segments = 2 * job_.lines * (job_.longest - 1);
    Vec* const boardings = best_;
    std::memset(job_.load + first * segments, 0, count * segments * sizeof(T));
    std::memset(job_.line_boardings + first * job_.lines, 0, count * job_.lines * sizeof(T));
    const auto add = [&](T* values, int64_t stride, const Vec& lanes) {
      T* __restrict const to = values + first * stride;
      const T* __restrict const from = reinterpret_cast<const T*>(&lanes);
#pragma GCC unroll 4
      for (int lane = 0; lane < count; ++lane) to[lane * stride] += from[lane];
    };
    for (int s = 0; s < stations_; ++s) boardings[s] = Vec{};
    for (int r = 0; r < plan_.run_count; ++r) {
      const auto run = plan_.runs[r];
      Vec boarded{};
      for (int slot = run.first; slot < run.last; ++slot) {
        add(job_.load + plan_.segments[slot], segments, load_[slot]);
        boardings[plan_.slots[slot].station] += on_[slot];
        boarded += on_[slot];
      }
      add(job_.line_boardings + run.line, job_.lines, boarded);
    }
    const int64_t stations = stations_;
    for (const auto& [lanes, values] : {std::pair<Vec*, T*>{boardings, job_.boardings}, {transfers_, job_.transfers}}) {
      const T* __restrict const from = reinterpret_cast<const T*>(lanes);
      T* __restrict to = values + first * stations;
      for (int lane = 0; lane < count; ++lane) {
#pragma GCC unroll 4
        for (int64_t s = 0; s < stations; ++s) *to++ = from[s * kLanes + lane];
      }
    }
  }

  const LinesJob<T>& job_;
  const int stations_;
  const int64_t most_slots_ = 4 * job_.lines * job_.longest;
  Outline<T> outline_{job_, allocated};
  Runs<T> plan_{job_, allocated};
  Scratch<Vec> wait_{2 * job_.lines, allocated}, ride_{most_slots_, allocated};
  Scratch<Vec> load_{most_slots_, allocated}, on_{most_slots_, allocated};
  Scratch<Vec> time_{stations_, allocated}, best_{stations_, allocated}, onward_{stations_, allocated};
  Scratch<Vec> cargo_{stations_, allocated}, transfers_{stations_, allocated};
  Scratch<Ints> boardings_{stations_, allocated};
  Scratch<Scan> scans_{2 * job_.lines * stations_, allocated};
  Scratch<Choices> choices_{most_slots_ * stations_, allocated};
  Scratch<Stations> lines_{job_.lines, allocated};
  Scratch<uint64_t> improved_{stations_, allocated};  // the stations of each round
  const Choices* choices_end_ = nullptr;
  int scan_count_ = 0;
};

}  // namespace
}  // namespace rtnd
