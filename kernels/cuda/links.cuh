// Link sets: a block for each design and a thread for each origin, with the sweeps of cpu/links.h.
//
// A thread's tables are stored as (rank, thread), so a warp's accesses fall in different banks of shared memory, or
// coalesce in the global workspace.
#pragma once

#include "block.cuh"

namespace rtnd {

template <class T>
class LinksKernel {
 public:
  using Job = LinksJob<T>;
  static constexpr int kMostThreads = 128, kLeastBlocks = sizeof(T) == 4 ? 6 : 4;
  static constexpr bool kMayOutgrowShared = true;

  static Shape shape_of(const Job& job) { return {job.designs, threads_for(job.travellers.stations, kMostThreads)}; }

  __host__ __device__ LinksKernel(const Job& job, Shape shape, Memory& memory)
      : job_(job), stations_(job.travellers.stations), adder_(memory.near, shape.threads) {
    const size_t column = size_t(stations_) * shape.threads;
    // Larger tables in shared memory would leave most of a card's threads idle.
    Carver& tables = stations_ * sizeof(T) <= 160 && !job.flow ? memory.near : memory.far;
    arc_ = memory.near.take<T>(2 * job.edges);
    touched_ = memory.near.take<int>(stations_);
    time_ = tables.take<T>(column);
    climb_ = memory.far.take<T>(job.flow ? column : 0);
    trips_ = memory.far.take<T>(job.flow ? column : 0);
    traced_arc_ = memory.near.take<T>(job.flow ? 2 * job.edges : 0);
    flow_ = memory.near.take<Count>(job.flow ? 2 * job.edges : 0);
  }

  __device__ void run() const {
    const Unit<T> unit(job_.travellers, adder_);
    for (int64_t design = blockIdx.x; design < job_.designs; design += gridDim.x) {
      write_values(design);
      find_arcs(design, arc_, 0);
      // Paths are traced with a short time in place of none, so that riders never circle for free.
      const bool retraces = job_.flow && __syncthreads_or(has_zero_time());
      if (retraces) find_arcs(design, traced_arc_, *job_.shortest_step);
      const T* const traced = retraces ? traced_arc_ : arc_;
      for (int arc = threadIdx.x; job_.flow && arc < 2 * job_.edges; arc += blockDim.x) flow_[arc] = 0;
      __syncthreads();

      Share<T, false, false> share;
      for (int origin = threadIdx.x; origin < stations_; origin += blockDim.x) {
        sweep(origin, arc_);
        tally(design, origin, share);
        if (retraces) sweep(origin, traced);
        if (job_.flow) trace(traced, unit);
      }
      adder_.write_sums(share.sums, job_.travellers.slopes, job_.sums + design, job_.designs);
      if (job_.flow) write_flows(design, traced, unit);
    }
  }

 private:
  struct Edges {
    int first, end;
  };

  __device__ Edges edges_of(int rank) const {
    return {within(job_.start[rank], job_.edges + 1), within(job_.start[rank + 1], job_.edges + 1)};
  }
  __device__ int head_of(int edge) const { return within(job_.head[edge], stations_); }
  __device__ int arc_of(int link, int back) const { return within(job_.link_arc[link], 2 * job_.edges) ^ back; }
  __device__ T& at(T* table, int rank) const { return table[rank * blockDim.x + threadIdx.x]; }

  __device__ void write_values(int64_t design) const {
    for (int station = threadIdx.x; station < stations_; station += blockDim.x) touched_[station] = 0;
    __syncthreads();
    T values[2] = {};
    for (int link = threadIdx.x; link < job_.links; link += blockDim.x) {
      if (!job_.built[design * job_.links + link]) continue;
      for (int k = 0; k < 2; ++k) {
        atomicOr(&touched_[within(job_.ends[2 * link + k], stations_)], 1);
        values[k] += job_.link_value[2 * link + k];
      }
    }
    __syncthreads();
    for (int station = threadIdx.x; station < stations_; station += blockDim.x) {
      for (int k = 0; k < 2; ++k) values[k] += touched_[station] ? job_.station_value[2 * station + k] : 0;
    }
    adder_.template add_up<2>(values, [&](int k, T total) { job_.values[k * job_.designs + design] = total; });
  }

  __device__ bool has_zero_time() const {
    bool found = false;
    for (int arc = threadIdx.x; arc < 2 * job_.edges; arc += blockDim.x) found |= arc_[arc] == 0;
    return found;
  }

  // Gives each arc its shortest time through lower ranks.
  __device__ void find_arcs(int64_t design, T* arcs, T zero_time) const {
    for (int arc = threadIdx.x; arc < 2 * job_.edges; arc += blockDim.x) arcs[arc] = never<T>();
    __syncthreads();
    for (int link = threadIdx.x; link < job_.links; link += blockDim.x) {
      if (!job_.built[design * job_.links + link]) continue;
      const T* times = (job_.failed && job_.failed[design] == link ? job_.bridge_time : job_.link_time) + 2 * link;
      for (int back = 0; back < 2; ++back) arcs[arc_of(link, back)] = times[back] == 0 ? zero_time : times[back];
    }
    __syncthreads();
    for (int rank = 0; rank < stations_; ++rank) {
      for_triangles(rank, [&](int whole, int first, int second) {
        arcs[whole] = lesser(arcs[first] + arcs[second], arcs[whole]);
      });
    }
  }

  // Calls visit(whole, first, second) for each arc between two of the rank's neighbours, with the two arcs that lead
  // through the rank. Each thread takes one pair of neighbours, so no two get the same whole.
  template <class Visit>
  __device__ void for_triangles(int rank, Visit visit) const {
    const Edges own = edges_of(rank);
    const int degree = lesser(own.end - own.first, stations_);
    if (degree < 2) return;
    for (int pair = threadIdx.x; pair < degree * degree; pair += blockDim.x) {
      const int in = own.first + pair / degree, out = own.first + pair % degree;
      if (in >= out) continue;
      const Edges among = edges_of(head_of(in));
      int across = among.first;
      for (int end = among.end; across < end;) {
        const int middle = (across + end) / 2;
        if (job_.head[middle] < job_.head[out]) {
          across = middle + 1;
        } else {
          end = middle;
        }
      }
      if (across >= among.end) continue;
      visit(2 * across, 2 * in + 1, 2 * out);
      visit(2 * across + 1, 2 * out + 1, 2 * in);
    }
    __syncthreads();
  }

  // Up the origin's ancestors, and then down all the ranks.
  __device__ void sweep(int origin, const T* arcs) const {
    for (int rank = 0; rank < stations_; ++rank) at(time_, rank) = rank == origin ? 0 : never<T>();
    for (int rank = origin;;) {
      const Edges own = edges_of(rank);
      const T here = at(time_, rank);
      for (int edge = own.first; edge < own.end; ++edge) {
        T& there = at(time_, head_of(edge));
        there = lesser(here + arcs[2 * edge], there);
      }
      if (own.first >= own.end || head_of(own.first) <= rank) break;
      rank = head_of(own.first);
    }
    for (int rank = stations_; rank--;) {
      const Edges own = edges_of(rank);
      T best = at(time_, rank);
      if (job_.flow) at(climb_, rank) = best;
      for (int edge = own.first; edge < own.end; ++edge) {
        best = lesser(at(time_, head_of(edge)) + arcs[2 * edge + 1], best);
      }
      at(time_, rank) = best;
    }
  }

  __device__ void tally(int64_t design, int origin, Share<T, false, false>& share) const {
    const int64_t row = int64_t{within(job_.order[origin], stations_)} * stations_;
    for (int rank = 0; rank < stations_; ++rank) {
      const int64_t pair = row + within(job_.order[rank], stations_);
      const T time = at(time_, rank), amount = share.add_pair(job_.travellers, pair, time, 0);
      if (job_.times) job_.times[design * stations_ * stations_ + pair] = time;
      if (job_.flow) at(trips_, rank) = amount;
    }
  }

  __device__ void move(int from, int to, int arc, const Unit<T>& unit) const {
    const T trips = at(trips_, from);
    atomicAdd(&flow_[arc], unit.count(trips));
    at(trips_, to) += trips;
    at(trips_, from) = 0;
  }

  // Each station hands its trips to the highest-ranked neighbour on a shortest path to it.
  __device__ void trace(const T* arcs, const Unit<T>& unit) const {
    for (int rank = 0; rank < stations_; ++rank) {
      const Edges own = edges_of(rank);
      for (int edge = own.end; at(trips_, rank) != 0 && edge-- > own.first;) {
        const T through = at(time_, head_of(edge)) + arcs[2 * edge + 1];
        if (is_as_quick<T>(through, at(time_, rank))) move(rank, head_of(edge), 2 * edge + 1, unit);
      }
    }
    for (int rank = stations_; rank--;) {
      const T climbed = at(climb_, rank);
      const Edges own = edges_of(rank);
      for (int edge = own.first; climbed < never<T>() && edge < own.end; ++edge) {
        const int above = head_of(edge);
        const bool tight = is_as_quick<T>(climbed + arcs[2 * edge], at(climb_, above));
        if (tight && at(trips_, above) != 0) move(above, rank, 2 * edge, unit);
      }
    }
  }

  // Moves the flow on each shortcut to the links under it, and writes those.
  __device__ void write_flows(int64_t design, const T* arcs, const Unit<T>& unit) const {
    for (int rank = stations_; rank--;) {
      for_triangles(rank, [&](int whole, int first, int second) {
        if (!flow_[whole] || !is_as_quick<T>(arcs[first] + arcs[second], arcs[whole])) return;
        atomicAdd(&flow_[first], flow_[whole]);
        atomicAdd(&flow_[second], flow_[whole]);
        flow_[whole] = 0;
      });
    }
    for (int way = threadIdx.x; way < 2 * job_.links; way += blockDim.x) {
      job_.flow[design * 2 * job_.links + way] = unit.amount(flow_[arc_of(way / 2, way % 2)]);
    }
  }

  const Job& job_;
  const int stations_;
  const Adder<T> adder_;
  T *arc_, *traced_arc_;
  int* touched_;
  T *time_, *climb_, *trips_;
  Count* flow_;
};

}  // namespace rtnd
