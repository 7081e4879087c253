// Line plans between zones: a block for each part of a design's destinations, which it takes a warp's width at a time.
#pragma once

#include "loading.cuh"

namespace rtnd {

template <class T>
class TransitKernel {
 public:
  using Job = TransitJob<T>;
  static constexpr int kMostThreads = sizeof(T) == 4 ? 512 : 256, kLeastBlocks = 1;
  static constexpr bool kMayOutgrowShared = false;

  static Shape shape_of(const Job& job) {
    return {job.plans.designs * job.parts, threads_for(job.stations * kWarp / 8, kMostThreads)};
  }

  __host__ __device__ TransitKernel(const Job& job, Shape shape, Memory& memory)
      : job_(job),
        has_shares_(job.strategies && (job.direct || (job.travellers.demand && job.travellers.detail == kEverySum))),
        decides_(has_shares_ || job.load || job.weights),
        adder_(memory.near, shape.threads),
        timetable_(job, shape.threads, memory),
        labels_(job, timetable_, memory.far),
        decisions_(job, labels_, decides_, memory.far),
        by_slot_(memory.far, decides_ ? job.slots : 0),
        along_(job, decisions_, by_slot_, has_shares_, memory.far),
        loading_(job, decisions_, by_slot_, memory.far),
        amounts_(memory.far, job.load ? job.access.owners : 0),
        riders_(memory.far, job.by_origin ? job.access.owners : 0),
        first_stations_(memory.far, job.load ? job.access.owners : 0),
        totals_(memory.far.take<T>(kSumCount * shape.threads)) {}

  __device__ void run() {
    for (int64_t share = blockIdx.x; share < job_.plans.designs * job_.parts; share += gridDim.x) {
      const int64_t design = share / job_.parts;
      along_.weights = job_.weights ? job_.weights + design * along_.places().size : nullptr;
      loading_.wait_change = job_.wait_change ? job_.wait_change + design * job_.plans.lines : nullptr;
      const bool fits = timetable_.read(design);
      for (int sum = 0; sum < kSumCount; ++sum) totals_[sum * blockDim.x + threadIdx.x] = fits ? 0 : T(NAN);
      if (fits) route(share, design);
      T sums[kSumCount];
#pragma unroll
      for (int sum = 0; sum < kSumCount; ++sum) sums[sum] = totals_[sum * blockDim.x + threadIdx.x];
      adder_.write_sums(sums, job_.travellers.slopes, job_.sums + share * kSumCount, 1);
    }
  }

 private:
  __device__ void route(int64_t share, int64_t design) const {
    const int origins = job_.access.owners;
    if (job_.load) loading_.start_design();
    if (job_.by_origin) by_warps(origins, [&](int origin) { riders_[origin] = 0; });
    for (int first = share % job_.parts * kWarp; first < job_.egress.owners; first += job_.parts * kWarp) {
      labels_.settle(first);
      if (job_.labels) write_labels(design, first);
      if (decides_) decisions_.decide();
      if (has_shares_) along_.count_boardings();
      if (job_.weights) along_.add_up();
      tally(design, first);
      if (job_.load) send();
    }
    if (job_.load) loading_.write(share);
    if (!job_.by_origin) return;
    by_threads(origins, [&](int origin) {
      T riders = 0;
      for (int lane = 0; lane < kWarp; ++lane) riders += riders_.at(origin, lane);
      job_.by_origin[share * origins + origin] = riders;
    });
  }

  __device__ void write_labels(int64_t design, int first) const {
    static_assert(kLabelBlock == kWarp);
    const int64_t blocks = (job_.egress.owners + kWarp - 1) / kWarp;
    T* const stored = job_.labels + (design * blocks + first / kWarp) * job_.stations * 2 * kWarp + lane();
    by_warps(job_.stations, [&](int station) {
      stored[2 * station * kWarp] = labels_.waiting[station];
      stored[(2 * station + 1) * kWarp] = labels_.alighted[station];
    });
  }

  // An origin's time, and the key of its first station.
  __device__ int set_out_from(int origin, T& time) const {
    time = never<T>();
    for_entries(job_.access, origin, job_.stations, [&](int station, T minutes) {
      time = lesser(labels_.waiting[station] + minutes, time);
    });
    int key = kNoKey;
    if (!(time < never<T>())) return key;
    for_entries(job_.access, origin, job_.stations, [&](int station, T minutes) {
      if (is_as_quick<T>(labels_.waiting[station] + minutes, time)) key = lesser(labels_.key_of(station), key);
    });
    return key;
  }

  __device__ void tally(int64_t design, int first) const {
    const int destination = first + lane();
    Share<T, false, false> share;
    by_warps(job_.access.owners, [&](int origin) {
      if (job_.load) first_stations_[origin] = -1;
      if (destination >= job_.egress.owners) return;
      T time;
      const int key = set_out_from(origin, time);
      const bool reached = key != kNoKey;
      const int station = key & kIndexMask, rides = reached ? key >> kIndexBits : 0;
      T shares[3];
#pragma unroll
      for (int k = 0; k < 3; ++k) shares[k] = has_shares_ && reached ? along_.share(k, station) : rides == k + 1;

      const int64_t pair = int64_t{origin} * job_.egress.owners + destination;
      const int64_t cell = design * job_.access.owners * job_.egress.owners + pair;
      if (job_.times) job_.times[cell] = !job_.weights ? time : reached ? along_.from_entering(station) : 0;
      if (job_.direct) job_.direct[cell] = shares[0];
      if (job_.rides) job_.rides[cell] = rides;
      const T amount = job_.travellers.demand ? share.add_mixed_pair(job_.travellers, pair, time, shares) : 0;
      if (job_.by_origin) riders_[origin] += share.last.riders;
      if (job_.load && reached) {
        first_stations_[origin] = station;
        amounts_[origin] = job_.travellers.flows == kGiven ? job_.trips[cell] : amount;
      }
    });
#pragma unroll
    for (int sum = 0; sum < kSumCount; ++sum) totals_[sum * blockDim.x + threadIdx.x] += share.sums[sum];
  }

  __device__ void send() const {
    by_warps(job_.stations, [&](int station) { loading_.waiting[station] = 0; });
    // Each warp has its own stations, and adds their origins in order.
    for (int origin = 0; origin < job_.access.owners; ++origin) {
      const int station = first_stations_[origin];
      const bool is_own = station >= 0 && station % (blockDim.x / kWarp) == threadIdx.x / kWarp;
      if (is_own) loading_.waiting[station] += amounts_[origin];
    }
    __syncthreads();
    loading_.send();
    if (!job_.strategies || job_.wait_change) return;
    if (job_.weights) {
      along_.find_from_boarding();
      loading_.add_slopes_in_waits([&](int slot, int station, int lane) {
        const T on_average = along_.total.at(station, lane) - along_.weights[along_.places().boardings + station];
        return on_average - along_.boarded.at(slot, lane);
      });
    } else if (job_.travellers.flows > kRiders) {
      loading_.add_slopes_in_waits([&](int slot, int station, int lane) {
        return labels_.waiting.at(station, lane) - labels_.aboard.at(slot, lane);
      });
    }
  }

  const Job& job_;
  const bool has_shares_, decides_;
  const Adder<T> adder_;
  Timetable<T> timetable_;
  const Labels<T> labels_;
  const Decisions<T> decisions_;
  const Rows<T> by_slot_;  // working room, for the sums along journeys and for loading in turn
  JourneySums<T> along_;
  Loading<T> loading_;
  // For each origin.
  const Rows<T> amounts_, riders_;
  const Rows<int> first_stations_;
  T* const totals_;  // (sum, thread), over the tiles
};

}  // namespace rtnd
