// Line plans and frequency vectors: a block for each design, with the rounds of cpu/lines.h.
//
// The block takes a tile of destinations at a time. Its threads are groups, with a thread for each destination of the
// tile, and the groups share out the runs. The plan and the tile's times are in shared memory.
#pragma once

#include "../rules/runs.h"
#include "block.cuh"

namespace rtnd {

template <class T>
class LinesKernel {
 public:
  using Job = LinesJob<T>;
  static constexpr int kMostThreads = 256, kLeastBlocks = sizeof(T) == 4 ? 3 : 2;
  static constexpr bool kMayOutgrowShared = true;

  // The widest tile that fits in shared memory; or, if none does, a warp's worth in the workspace.
  static Shape shape_of(const Job& job) {
    for (int width = kWarp; width >= 8; width /= 2) {
      const Shape shape{job.designs, threads_for(job.lines * width, kMostThreads), width};
      Memory memory(nullptr, nullptr);
      LinesKernel(job, shape, memory);
      if (memory.near.used <= kSharedBytes) return shape;
    }
    return {job.designs, threads_for(job.lines * kWarp, kMostThreads)};
  }

  __host__ __device__ LinesKernel(const Job& job, Shape shape, Memory& memory)
      : job_(job),
        stations_(job.travellers.stations),
        width_(shape.width),
        steps_(2 * job.longest - 1),
        adder_(memory.near, shape.threads) {
    const size_t cells = size_t(stations_) * width_, slots = job.load ? 2 * job.lines * steps_ : 0;
    stops_ = memory.near.take<uint16_t>(job.lines * job.longest);
    ride_ = memory.near.take<T>(2 * job.lines * (job.longest - 1));
    hops_ = memory.near.take<int>(job.lines);
    built_ = memory.near.take<unsigned>((job.links + stations_ + 31) / 32);
    time_ = memory.near.take<T>(cells);
    best_ = memory.near.take<T>(cells);
    round_ = memory.near.take<uint16_t>(cells);
    leg_ = memory.near.take<int>(job.load ? cells : 0);
    boarded_ = memory.far.take<Count>(slots);
    alighted_ = memory.far.take<Count>(slots);
    at_stations_ = memory.far.take<Count>(job.load ? 2 * stations_ : 0);
  }

  __device__ void run() const {
    const Unit<T> unit(job_.travellers, adder_);
    for (int64_t design = blockIdx.x; design < job_.designs; design += gridDim.x) {
      read_plan(design);
      write_values(design);
      Share<T, false, true> share;
      for (int first = 0; first < stations_; first += width_) {
        find_journeys(design, first);
        tally(design, first, share, unit);
        __syncthreads();
      }
      adder_.write_sums(share.sums, job_.travellers.slopes, job_.sums + design, job_.designs);
      if (job_.load) write_flows(design, unit);
    }
  }

 private:
  // The round of a station that has no journey yet.
  static constexpr uint16_t kUnreached = 0xffff;

  __device__ int laps(int line) const {
    return stops_[line * job_.longest] == stops_[line * job_.longest + hops_[line]] ? 2 : 1;
  }
  __device__ Step step_on(int run, int step) const {
    return step_of(job_.longest, run / 2, hops_[run / 2], laps(run / 2) == 2, run % 2, step);
  }
  __device__ int station_at(int run, int step) const { return stops_[run / 2 * job_.longest + step_on(run, step).call]; }

  __device__ void read_plan(int64_t design) const {
    const int32_t* stops = job_.stops + design * job_.stops_stride;
    const T* ride = job_.ride + design * job_.ride_stride;
    const int thread = threadIdx.x, threads = blockDim.x;
    for (int call = thread; call < job_.lines * job_.longest; call += threads) stops_[call] = within(stops[call], stations_);
    for (int hop = thread; hop < 2 * job_.lines * (job_.longest - 1); hop += threads) ride_[hop] = ride[hop];
    for (int line = thread; line < job_.lines; line += threads) {
      hops_[line] = line_runs(job_, design, line) ? hops_of(stops + line * job_.longest, job_.longest, stations_) : 0;
    }
    for (int word = thread; word * 32 < job_.links + stations_; word += threads) built_[word] = 0;
    for (int cell = thread; job_.load && cell < 2 * stations_; cell += threads) at_stations_[cell] = 0;
    __syncthreads();
    for (int run = thread; job_.load && run < 2 * job_.lines; run += threads) {
      const int last = laps(run / 2) * hops_[run / 2];
      for (int step = 0; step <= last; ++step) boarded_[run * steps_ + step] = alighted_[run * steps_ + step] = 0;
    }
  }

  // Adds up what the running lines build.
  __device__ void write_values(int64_t design) const {
    const int32_t* arcs = job_.arc + (job_.stops_stride ? design : 0) * job_.lines * (job_.longest - 1);
    const auto build = [&](int part) { atomicOr(&built_[part / 32], 1u << part % 32); };
    for (int call = threadIdx.x; call < job_.lines * job_.longest; call += blockDim.x) {
      const int line = call / job_.longest, at = call % job_.longest, hops = hops_[line];
      if (hops && at <= hops) build(job_.links + stops_[call]);
      const int arc = at < hops ? arcs[call - line] : -1;
      if (arc >= 0 && arc / 2 < job_.links) build(arc / 2);
    }
    __syncthreads();
    T values[2] = {};
    for (int part = threadIdx.x; part < job_.links + stations_; part += blockDim.x) {
      if (!job_.always[part] && !(built_[part / 32] >> part % 32 & 1)) continue;
      for (int k = 0; k < 2; ++k) values[k] += job_.value[2 * part + k];
    }
    adder_.template add_up<2>(values, [&](int k, T total) { job_.values[k * job_.designs + design] = total; });
  }

  // Rides the group's runs from their ends, on to the stations that the last round reached. Calls
  // visit(cell, the time by boarding there, the leg). Legs are in the order of ties: by run, then from its end.
  template <class Visit>
  __device__ void scan(int64_t design, int round, Visit visit) const {
    const int lane = threadIdx.x % width_;
    for (int run = threadIdx.x / width_; run < 2 * job_.lines; run += blockDim.x / width_) {
      const int line = run / 2, hops = hops_[line];
      if (!hops) continue;
      const bool circular = laps(line) == 2;
      const T wait = job_.wait[design * job_.wait_stride + line];
      T aboard = never<T>();
      for (int step = circular ? 2 * hops : hops, alight = 0; step >= 0; --step) {
        const Step here = step_of(job_.longest, line, hops, circular, run % 2, step);
        const int station = stops_[line * job_.longest + here.call], cell = station * width_ + lane;
        if (aboard < never<T>()) {
          aboard += ride_[here.segment];
          visit(cell, aboard + wait, (run * steps_ + steps_ - 1 - step) * steps_ + alight);
        }
        if (round_[cell] != round - 1) continue;
        const T leave = round == 1 ? 0 : time_[cell] + job_.change[station];
        if (is_quicker<T>(leave, aboard)) alight = step;
        aboard = lesser(leave, aboard);
      }
    }
  }

  // Round k finds the journeys with k boardings.
  __device__ void find_journeys(int64_t design, int first) const {
    const int cells = stations_ * width_, thread = threadIdx.x, threads = blockDim.x;
    for (int cell = thread; cell < cells; cell += threads) {
      const bool arrived = cell / width_ == first + cell % width_;
      time_[cell] = best_[cell] = arrived ? 0 : never<T>();
      round_[cell] = arrived ? 0 : kUnreached;
    }
    __syncthreads();
    const auto falls = [&](int cell) { return is_quicker<T>(best_[cell], time_[cell]); };
    for (int round = 1; round < stations_; ++round) {
      scan(design, round, [&](int cell, T time, int) {
        if (time < time_[cell]) lower(&best_[cell], time);
      });
      __syncthreads();
      if (job_.load) {
        for (int cell = thread; cell < cells; cell += threads) {
          if (falls(cell)) leg_[cell] = kNoKey;
        }
        __syncthreads();
        scan(design, round, [&](int cell, T time, int leg) {
          if (is_as_quick<T>(time, best_[cell]) && falls(cell)) atomicMin(&leg_[cell], leg);
        });
        __syncthreads();
      }
      bool any = false;
      for (int cell = thread; cell < cells; cell += threads) {
        if (!falls(cell)) continue;
        time_[cell] = best_[cell];
        round_[cell] = round;
        any = true;
      }
      if (!__syncthreads_or(any)) break;
    }
  }

  __device__ void tally(int64_t design, int first, Share<T, false, true>& share, const Unit<T>& unit) const {
    for (int cell = threadIdx.x; cell < stations_ * width_; cell += blockDim.x) {
      const int origin = cell / width_, lane = cell % width_, destination = first + lane;
      if (destination >= stations_) continue;
      const int64_t pair = int64_t{origin} * stations_ + destination, place = design * stations_ * stations_ + pair;
      const int boardings = round_[cell] == kUnreached ? 0 : round_[cell];
      const T amount = share.add_pair(job_.travellers, pair, time_[cell], boardings);
      if (job_.times) job_.times[place] = time_[cell];
      if (job_.direct) job_.direct[place] = boardings == 1;
      if (job_.load && boardings && amount != 0) send(origin, lane, destination, unit.count(amount));
    }
  }

  // Notes where one pair's riders get on and off.
  __device__ void send(int station, int lane, int destination, Count riders) const {
    for (int legs = 0; legs < stations_ && station != destination; ++legs) {
      const int cell = station * width_ + lane;
      if (round_[cell] == kUnreached || leg_[cell] == kNoKey) return;
      if (legs) atomicAdd(&at_stations_[stations_ + station], riders);
      const int leg = leg_[cell], run = leg / steps_ / steps_, board = steps_ - 1 - leg / steps_ % steps_;
      atomicAdd(&boarded_[run * steps_ + board], riders);
      atomicAdd(&alighted_[run * steps_ + leg % steps_], riders);
      station = station_at(run, leg % steps_);
    }
  }

  __device__ void write_flows(int64_t design, const Unit<T>& unit) const {
    const int segments = 2 * (job_.longest - 1);
    T* const loads = job_.load + design * job_.lines * segments;
    for (int line = threadIdx.x; line < job_.lines; line += blockDim.x) {
      for (int segment = 0; segment < segments; ++segment) loads[line * segments + segment] = 0;
      Count boardings = 0;
      for (int run = 2 * line; run < 2 * line + 2; ++run) {
        Count aboard = 0;
        for (int step = 0; step < laps(line) * hops_[line]; ++step) {
          const Count boarding = boarded_[run * steps_ + step];
          aboard += boarding - alighted_[run * steps_ + step];
          boardings += boarding;
          loads[step_on(run, step).segment] += unit.amount(aboard);
          if (boarding) atomicAdd(&at_stations_[station_at(run, step)], boarding);
        }
      }
      job_.line_boardings[design * job_.lines + line] = unit.amount(boardings);
    }
    __syncthreads();
    for (int station = threadIdx.x; station < stations_; station += blockDim.x) {
      job_.boardings[design * stations_ + station] = unit.amount(at_stations_[station]);
      job_.transfers[design * stations_ + station] = unit.amount(at_stations_[stations_ + station]);
    }
    __syncthreads();
  }

  const Job& job_;
  const int stations_, width_;
  const int steps_;  // the most stops of a run, over two laps
  const Adder<T> adder_;
  uint16_t* stops_;
  T* ride_;
  int* hops_;  // 0 for a line that does not run
  unsigned* built_;
  // By station and destination.
  T *time_, *best_;
  uint16_t* round_;
  int* leg_;
  Count *boarded_, *alighted_;  // by run and step
  Count* at_stations_;          // boardings, then transfers
};

}  // namespace rtnd
