// New lines over a kept network, and edited lines over the rest of a plan: a block for each design.
//
// The lines' calls are closed with the other journeys between them. Then one min-plus product through those calls
// gives every pair's journey, which is tallied while it is in registers.
#pragma once

#include "../rules/runs.h"
#include "block.cuh"

namespace rtnd {

// The journeys beside a design's lines, where those are a kept network's.
template <class T>
struct KeptJourneys {
  using Job = KeptJob<T>;
  const Job& job;
  int64_t design;

  static RTND_MEMBER int origins(const Job& job) { return job.origins; }
  static RTND_MEMBER int sites(const Job& job) { return job.sites; }
  static RTND_MEMBER bool counts_rides(const Job& job) { return job.travellers.detail == kEverySum; }
  static RTND_MEMBER T* by_origin(const Job& job) { return job.by_origin; }

  __device__ Journey<T> read(const T* table, int64_t rows, int64_t columns, int row, int column) const {
    const int64_t cell = row * columns + column;
    return {table[cell], counts_rides(job) ? table[rows * columns + cell] : 0};
  }
  __device__ Journey<T> whole(int origin, int column) const { return read(job.kept, job.origins, job.width, origin, column); }
  __device__ Journey<T> reach(int origin, int site) const { return read(job.reach, job.origins, job.sites, origin, site); }
  __device__ Journey<T> between(int from, int to) const { return read(job.between, job.sites, job.sites, from, to); }
  __device__ Journey<T> onward(int site, int column) const { return read(job.onward, job.sites, job.width, site, column); }

  __device__ void write(int64_t pair, Journey<T> journey) const {
    if (job.times) job.times[design * job.origins * job.width + pair] = journey.time;
    if (job.rides) job.rides[design * job.origins * job.width + pair] = journey.rides;
  }
};

// The same, where they are a plan's other lines.
template <class T>
struct OtherLines {
  using Job = EditsJob<T>;
  const Job& job;
  int64_t design;

  static RTND_MEMBER int origins(const Job& job) { return job.stations; }
  static RTND_MEMBER int sites(const Job& job) { return job.stations; }
  static RTND_MEMBER bool counts_rides(const Job&) { return false; }
  static RTND_MEMBER T* by_origin(const Job&) { return nullptr; }

  __device__ T read(const T* tables, int row, int column) const {
    const int group = int(design) / int(job.plans.designs / job.groups);
    return tables[(group * job.stations + row) * job.width + column];
  }
  __device__ Journey<T> whole(int origin, int column) const { return {read(job.from, origin, column), 0}; }
  __device__ Journey<T> reach(int origin, int site) const { return {read(job.to, site, origin) + job.change[site], 0}; }
  __device__ Journey<T> between(int from, int to) const { return {onward(from, to).time + job.change[to], 0}; }
  __device__ Journey<T> onward(int site, int column) const { return {read(job.from, site, column) + job.change[site], 0}; }
  __device__ void write(int64_t, Journey<T>) const {}
};

template <class T, class Others>
class TablesKernel {
  // A thread takes one destination from so many origins at once, so that it loads each onward time once for all.
  static constexpr int kOrigins = 8;
  struct alignas(16) Reach {
    T of[kOrigins];
  };

 public:
  using Job = typename Others::Job;
  static constexpr int kMostThreads = 256, kLeastBlocks = 2;
  static constexpr bool kMayOutgrowShared = false;

  static Shape shape_of(const Job& job) {
    return {job.plans.designs, threads_for(Others::origins(job) * kWarp / kOrigins, kMostThreads)};
  }

  __host__ __device__ TablesKernel(const Job& job, Shape shape, Memory& memory)
      : job_(job),
        origins_(Others::origins(job)),
        tiles_((origins_ + kOrigins - 1) / kOrigins),
        most_(job.plans.lines * job.plans.longest),
        adder_(memory.near, shape.threads) {
    const size_t layers = Others::counts_rides(job) ? 2 : 1;
    first_call_ = memory.far.take<int>(job.plans.lines + 1);
    site_ = memory.far.take<int>(most_);
    scratch_ = memory.near.take<int>(shape.threads);
    totals_ = memory.near.take<T>(kPlainSums * shape.threads);
    direct_ = memory.far.take<Journey<T>>(3 * size_t(most_) * most_);
    onward_ = memory.far.take<T>(layers * most_ * job.width);
    reach_ = memory.far.take<Reach>(layers * tiles_ * most_);
    riders_ = memory.far.take<T>(Others::by_origin(job) ? size_t(origins_) * kWarp : 0);
  }

  __device__ void run() const {
    for (int64_t design = blockIdx.x; design < job_.plans.designs; design += gridDim.x) {
      const Others others{job_, design};
      const int calls = list_calls(design);
      Journey<T>*const ready = direct_ + calls * calls, *const ridden = ready + calls * calls;
      close(others, calls, ready, ridden);
      find_onward(others, calls, ridden);
      gather_reach(others, calls);
      __syncthreads();
      Others::counts_rides(job_) ? tally<true>(others, calls) : tally<false>(others, calls);
      write(design);
    }
  }

 private:
  // Numbers the calls of the lines that run, and finds the rides between them. Returns their count.
  __device__ int list_calls(int64_t design) const {
    const Timetables<T>& plans = job_.plans;
    const int32_t* stops = plans.stops + design * plans.stops_stride;
    for (int line = threadIdx.x; line < plans.lines; line += blockDim.x) {
      const int hops = hops_of(stops + line * plans.longest, plans.longest, Others::sites(job_));
      first_call_[line] = hops && line_runs(plans, design, line) ? hops + 1 : 0;
    }
    __syncthreads();
    to_starts(first_call_, plans.lines, scratch_);
    const int calls = first_call_[plans.lines];
    for (int place = threadIdx.x; place < most_; place += blockDim.x) {
      const int line = place / plans.longest, at = place % plans.longest, call = first_call_[line] + at;
      if (call >= first_call_[line + 1]) continue;
      site_[call] = stops[place];
      Journey<T>* const row = direct_ + call * calls;
      for (int to = 0; to < calls; ++to) row[to] = {never<T>(), 0};
      for (int back = 0; back < 2; ++back) ride_from(design, line, at, back, row + first_call_[line]);
    }
    __syncthreads();
    return calls;
  }

  __device__ void ride_from(int64_t design, int line, int at, int back, Journey<T>* rides) const {
    const Timetables<T>& plans = job_.plans;
    const int hops = first_call_[line + 1] - first_call_[line] - 1, first = back ? hops - at : at;
    const bool circular = laps_of(plans.stops + design * plans.stops_stride + line * plans.longest, hops) == 2;
    if (first == hops) return;
    const RunStop<T> start = stop_of(plans, design, line, hops, circular, back, first);
    const Journey<T> boarding{plans.wait[design * plans.wait_stride + line], 1};
    T minutes = start.hop;
    for (int step = first + 1; start.boards && step <= last_step_of(hops, circular); ++step) {
      const RunStop<T> stop = stop_of(plans, design, line, hops, circular, back, step);
      if (stop.alights) offer(rides[stop.call], boarding, {minutes, 0});
      minutes += stop.through;
    }
  }

  // `ready`: from being ready at one call until being ready at another, since riders may leave the lines and board
  // them again. `ridden`: from being ready at one until alighting at another.
  __device__ void close(const Others& others, int calls, Journey<T>* ready, Journey<T>* ridden) const {
    const int pairs = calls * calls, thread = threadIdx.x, threads = blockDim.x;
    for (int pair = thread; pair < pairs; pair += threads) {
      ridden[pair] = others.between(site_[pair / calls], site_[pair % calls]);
    }
    __syncthreads();
    for (int pair = thread; pair < pairs; pair += threads) {
      const bool same = pair / calls == pair % calls;
      ready[pair] = same ? Journey<T>{0, 0} : product(direct_, ridden, calls, pair);
    }
    __syncthreads();
    for (int via = 0; via < calls; ++via) {
      for (int pair = thread; pair < pairs; pair += threads) {
        const int from = pair / calls, to = pair % calls;
        if (from != via && to != via) offer(ready[pair], ready[from * calls + via], ready[via * calls + to]);
      }
      __syncthreads();
    }
    for (int pair = thread; pair < pairs; pair += threads) ridden[pair] = product(ready, direct_, calls, pair);
    __syncthreads();
  }

  static __device__ Journey<T> product(const Journey<T>* first, const Journey<T>* second, int calls, int pair) {
    const Journey<T>* row = first + pair / calls * calls;
    const Journey<T>* column = second + pair % calls;
    Journey<T> best{never<T>(), 0};
    for (int via = 0; via < calls; ++via) {
      if (row[via].time < never<T>()) offer(best, row[via], column[via * calls]);
    }
    return best;
  }

  // From being ready at each call, by the lines, to each destination.
  __device__ void find_onward(const Others& others, int calls, const Journey<T>* ridden) const {
    const int width = job_.width;
    for (int cell = threadIdx.x; cell < calls * width; cell += blockDim.x) {
      const Journey<T>* row = ridden + cell / width * calls;
      Journey<T> best{never<T>(), 0};
      for (int last = 0; last < calls; ++last) {
        if (row[last].time < never<T>()) offer(best, row[last], others.onward(site_[last], cell % width));
      }
      onward_[cell] = best.time;
      if (Others::counts_rides(job_)) onward_[calls * width + cell] = best.rides;
    }
  }

  __device__ void gather_reach(const Others& others, int calls) const {
    for (int cell = threadIdx.x; cell < tiles_ * calls * kOrigins; cell += blockDim.x) {
      const int own = cell % kOrigins, entry = cell / kOrigins;
      const int origin = lesser(entry / calls * kOrigins + own, origins_ - 1);
      const Journey<T> journey = others.reach(origin, site_[entry % calls]);
      reach_[entry].of[own] = journey.time;
      if (Others::counts_rides(job_)) reach_[tiles_ * calls + entry].of[own] = journey.rides;
    }
  }

  // Each warp takes a tile of origins at a time, and its lanes go along their rows.
  template <bool kRides>
  __device__ void tally(const Others& others, int calls) const {
    const int thread = threadIdx.x, threads = blockDim.x, lane = thread % kWarp, width = job_.width;
    for (int sum = 0; sum < kPlainSums; ++sum) totals_[sum * threads + thread] = 0;
    for (int tile = thread / kWarp; tile < tiles_; tile += threads / kWarp) {
      const int first = tile * kOrigins, count = lesser(origins_ - first, +kOrigins);
      Share<T, true, kRides> share;
      T riders[kOrigins] = {};
      for (int column = lane; column < width; column += kWarp) {
        T by_lines[kOrigins];
        quickest(reach_ + tile * calls, column, calls, by_lines);
#pragma unroll
        for (int own = 0; own < kOrigins; ++own) {
          if (own >= count) break;
          const int64_t pair = int64_t{first + own} * width + column;
          Journey<T> journey = others.whole(first + own, column);
          if (kRides && by_lines[own] < never<T>() && is_as_quick<T>(by_lines[own], journey.time)) {
            journey.rides = fewest_rides(tile, own, column, calls, journey, by_lines[own]);
          }
          journey.time = lesser(by_lines[own], journey.time);
          riders[own] += share.add_pair(job_.travellers, pair, journey.time, int(journey.rides));
          others.write(pair, journey);
        }
      }
      // A running total for each tile keeps a large city's sums accurate.
#pragma unroll
      for (int sum = 0; sum < kPlainSums; ++sum) totals_[sum * threads + thread] += share.sums[sum];
#pragma unroll
      for (int own = 0; own < kOrigins; ++own) {
        if (Others::by_origin(job_) && own < count) riders_[(first + own) * kWarp + lane] = riders[own];
      }
    }
  }

  __device__ void quickest(const Reach* reach, int column, int calls, T* times) const {
#pragma unroll
    for (int own = 0; own < kOrigins; ++own) times[own] = never<T>();
    for (int call = 0; call < calls; ++call) {
      const T onward = onward_[call * job_.width + column];
      const Reach to_call = reach[call];
#pragma unroll
      for (int own = 0; own < kOrigins; ++own) times[own] = lesser(to_call.of[own] + onward, times[own]);
    }
  }

  // Of the journeys that tie with the quickest.
  __device__ T fewest_rides(int tile, int own, int column, int calls, Journey<T> kept, T by_lines) const {
    const T best = lesser(by_lines, kept.time);
    T fewest = is_as_quick<T>(kept.time, best) ? kept.rides : never<T>();
    for (int call = 0; call < calls; ++call) {
      const int entry = tile * calls + call, cell = call * job_.width + column;
      if (!is_as_quick<T>(reach_[entry].of[own] + onward_[cell], best)) continue;
      fewest = lesser(reach_[tiles_ * calls + entry].of[own] + onward_[calls * job_.width + cell], fewest);
    }
    return lesser(fewest, T(kMostRides));
  }

  __device__ void write(int64_t design) const {
    T sums[kSumCount] = {};
#pragma unroll
    for (int sum = 0; sum < kPlainSums; ++sum) sums[sum] = totals_[sum * blockDim.x + threadIdx.x];
    adder_.write_sums(sums, false, job_.sums + design * kSumCount, 1);
    T* const by_origin = Others::by_origin(job_);
    for (int origin = threadIdx.x; by_origin && origin < origins_; origin += blockDim.x) {
      T riders = 0;
      for (int lane = 0; lane < kWarp; ++lane) riders += riders_[origin * kWarp + lane];
      by_origin[design * origins_ + origin] = riders;
    }
  }

  const Job& job_;
  const int origins_, tiles_, most_;
  const Adder<T> adder_;
  int *first_call_, *site_, *scratch_;
  T* totals_;           // (sum, thread)
  Journey<T>* direct_;  // (call, call): without a change. Two more such tables follow it
  T* onward_;           // (call, destination): times, then boardings
  Reach* reach_;        // (tile of origins, call): times, then boardings
  T* riders_;           // (origin, lane)
};

template <class T>
using KeptKernel = TablesKernel<T, KeptJourneys<T>>;
template <class T>
using EditsKernel = TablesKernel<T, OtherLines<T>>;

}  // namespace rtnd
