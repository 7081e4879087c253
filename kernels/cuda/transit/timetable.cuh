// One design's lines as runs of slots, with each station's slots listed, so that stations can gather from runs.
#pragma once

#include "../../rules/runs.h"
#include "../block.cuh"

namespace rtnd {

// The calling thread's destination, within a tile of a warp's width.
__device__ inline int lane() { return threadIdx.x % kWarp; }

// A number for each station, slot or origin, and each destination of the tile.
template <class Item>
struct Rows {
  Item* items;

  __host__ __device__ Rows(Carver& carver, int64_t count) : items(carver.take<Item>(count * kWarp)) {}
  __device__ Item& operator[](int row) const { return items[size_t(row) * kWarp + lane()]; }
  __device__ Item at(int row, int lane) const { return items[size_t(row) * kWarp + lane]; }
};

// The warps share out `count` things, and then wait for each other.
template <class Visit>
__device__ void by_warps(int count, Visit visit) {
  for (int index = threadIdx.x / kWarp; index < count; index += blockDim.x / kWarp) visit(index);
  __syncthreads();
}

template <class Visit>
__device__ void by_threads(int count, Visit visit) {
  for (int index = threadIdx.x; index < count; index += blockDim.x) visit(index);
  __syncthreads();
}

// Calls visit(station, minutes) for each of an owner's entries.
template <class T, class Visit>
__device__ void for_entries(const Lists<T>& lists, int owner, int stations, Visit visit) {
  const int end = within(lists.start[owner + 1], lists.entries + 1);
  for (int entry = within(lists.start[owner], lists.entries + 1); entry < end; ++entry) {
    visit(within(lists.station[entry], stations), lists.time[entry]);
  }
}

template <class T>
struct Timetable {
  struct alignas(16) Slot {
    int station;
    bool boards, alights;
    T hop, through;
  };
  // A slot in its station's list.
  struct Call {
    int slot, run;
  };

  const TransitJob<T>& job;
  const int stations, runs;
  int* first_slot;  // (runs + 1). A run that nobody may board has none
  Slot* slots;
  int* segment;     // for each slot
  int* first_call;  // (stations + 1)
  Call* calls;
  int *filled, *scratch;
  const T* waits = nullptr;

  __host__ __device__ Timetable(const TransitJob<T>& job, int threads, Memory& memory)
      : job(job),
        stations(job.stations),
        runs(2 * job.plans.lines),
        first_slot(memory.far.take<int>(runs + 1)),
        slots(memory.far.take<Slot>(job.slots)),
        segment(memory.far.take<int>(job.slots)),
        first_call(memory.far.take<int>(stations + 1)),
        calls(memory.far.take<Call>(job.slots)),
        filled(memory.far.take<int>(stations)),
        scratch(memory.near.take<int>(threads)) {}

  __device__ int slot_count() const { return first_slot[runs]; }
  __device__ T wait(int run) const { return waits[run / 2]; }

  // What share of a station's flow a run takes, for each unit of its headway.
  __device__ T rate(int run) const { return job.strategies ? 1 / wait(run) : 1; }

  // Returns false if the design has more slots than the job said.
  __device__ bool read(int64_t design) {
    waits = job.plans.wait + design * job.plans.wait_stride;
    by_threads(stations, [&](int station) { first_call[station] = filled[station] = 0; });
    by_threads(runs, [&](int run) { first_slot[run] = length_of(design, run); });
    to_starts(first_slot, runs, scratch);
    if (slot_count() > job.slots) return false;
    by_warps(runs, [&](int run) { fill(design, run); });
    to_starts(first_call, stations, scratch);
    by_warps(runs, [&](int run) {
      for (int slot = first_slot[run] + lane(); slot < first_slot[run + 1]; slot += kWarp) {
        const int station = slots[slot].station;
        calls[first_call[station] + atomicAdd(&filled[station], 1)] = {slot, run};
      }
    });
    by_threads(stations, [&](int station) { sort_calls(station); });
    return true;
  }

 private:
  __device__ const int32_t* stops_of(int64_t design, int run) const {
    return job.plans.stops + design * job.plans.stops_stride + run / 2 * job.plans.longest;
  }

  __device__ int length_of(int64_t design, int run) const {
    const int32_t* stops = stops_of(design, run);
    const int hops = hops_of(stops, job.plans.longest, stations);
    if (!hops || !line_runs(job.plans, design, run / 2)) return 0;
    const bool circular = laps_of(stops, hops) == 2;
    for (int step = 0; step < hops; ++step) {
      if (stop_of(job.plans, design, run / 2, hops, circular, run % 2, step).boards) return last_step_of(hops, circular) + 1;
    }
    return 0;
  }

  __device__ void fill(int64_t design, int run) const {
    const int first = first_slot[run], length = first_slot[run + 1] - first;
    if (!length) return;
    const int32_t* stops = stops_of(design, run);
    const int hops = hops_of(stops, job.plans.longest, stations);
    for (int step = lane(); step < length; step += kWarp) {
      const RunStop<T> stop = stop_of(job.plans, design, run / 2, hops, laps_of(stops, hops) == 2, run % 2, step);
      slots[first + step] = {stops[stop.call], stop.boards, stop.alights, stop.hop, stop.through};
      segment[first + step] = stop.segment;
      atomicAdd(&first_call[stops[stop.call]], 1);
    }
  }

  // They were listed in whatever order the threads came. A station has few.
  __device__ void sort_calls(int station) const {
    for (int next = first_call[station] + 1; next < first_call[station + 1]; ++next) {
      const Call call = calls[next];
      int place = next;
      for (; place > first_call[station] && calls[place - 1].slot > call.slot; --place) calls[place] = calls[place - 1];
      calls[place] = call;
    }
  }
};

}  // namespace rtnd
