// Turns XLA's buffers into transit jobs, refusing any whose sizes or indices do not fit together.
#pragma once

#include "arguments.h"
#include "transit_jobs.h"

namespace rtnd {

// An empty demand means that nothing is summed.
template <class T>
Travellers<T> read_zone_travellers(Buffers& buffers, const Options& options, int64_t& pairs) {
  Travellers<T> travellers{};
  pairs = buffers.peek(0) * buffers.peek(1);
  travellers.demand = buffers.input<T>(pairs);
  travellers.alt_time = buffers.input<T>(pairs);
  if (!pairs) travellers.demand = nullptr;
  travellers.per_pair = buffers.peek(0) != 1;
  travellers.alpha = buffers.input<T>(travellers.per_pair ? pairs : 1);
  travellers.beta = buffers.input<T>(travellers.per_pair ? pairs : 1);
  travellers.choice = Choice(options.choice);
  travellers.flows = FlowKind(options.flows);
  travellers.detail = Detail(options.detail);
  buffers.require(options.detail >= kEverySum && options.detail <= kRidershipAlone);
  travellers.slopes = options.slopes;
  return travellers;
}

template <class T>
Timetables<T> read_timetables(Buffers& buffers) {
  Timetables<T> plans{};
  plans.lines = buffers.peek(1);
  plans.longest = buffers.peek(2);
  buffers.require(plans.longest >= 2 && 4.0 * plans.lines * plans.longest < (1 << kIndexBits));
  if (!buffers.ok()) return plans;
  plans.designs = 1;
  const auto batched = [&](auto item, int64_t size, int64_t& stride) {
    const int64_t count = buffers.peek(0);
    buffers.require(count == 1 || plans.designs == 1 || count == plans.designs);
    if (count != 1) plans.designs = count;
    stride = count == 1 ? 0 : size;
    return buffers.input<decltype(item)>(count * size);
  };
  plans.stops = batched(int32_t{}, plans.lines * plans.longest, plans.stops_stride);
  plans.ride = batched(T{}, 2 * plans.lines * (plans.longest - 1), plans.ride_stride);
  plans.wait = batched(T{}, plans.lines, plans.wait_stride);
  plans.calls = batched(uint8_t{}, plans.lines * plans.longest, plans.calls_stride);
  plans.dwell = batched(T{}, plans.lines * plans.longest, plans.dwell_stride);
  return plans;
}

template <class T>
Lists<T> read_lists(Buffers& buffers) {
  Lists<T> lists{};
  lists.owners = buffers.peek(0) - 1;
  buffers.require(lists.owners >= 1);
  lists.start = buffers.input<int32_t>(lists.owners + 1);
  lists.entries = buffers.peek(0);
  lists.station = buffers.input<int32_t>(lists.entries);
  lists.time = buffers.input<T>(lists.entries);
  return lists;
}

// A card's indices are out of the host's reach, so its kernels clamp them instead.
template <class T>
bool indices_in_range(const Lists<T>& lists, int64_t stations) {
  bool sound = lists.start[0] == 0 && lists.start[lists.owners] <= lists.entries;
  for (int64_t i = 0; i < lists.owners; ++i) sound &= lists.start[i] <= lists.start[i + 1];
  for (int64_t i = 0; i < lists.entries; ++i) sound &= uint32_t(lists.station[i]) < stations;
  return sound;
}

template <class T>
TransitJob<T> read_transit(Buffers& buffers, const Options& options) {
  TransitJob<T> job{};
  int64_t pairs;
  job.travellers = read_zone_travellers<T>(buffers, options, pairs);
  job.plans = read_timetables<T>(buffers);
  job.strategies = options.strategies;
  const int64_t most_slots = 4 * job.plans.lines * job.plans.longest;
  job.slots = options.slots > 0 && options.slots < most_slots ? options.slots : most_slots;
  job.penalty = buffers.input<T>(1);
  const int64_t stations = job.stations = buffers.peek(0);
  buffers.require(stations >= 1 && stations < (1 << kIndexBits));
  job.platform = buffers.input<T>(stations);
  job.access = read_lists<T>(buffers);
  job.egress = read_lists<T>(buffers);
  job.walks = read_lists<T>(buffers);
  const int64_t designs = job.plans.designs, table = job.access.owners * job.egress.owners;
  const bool needs_demand = options.flows != kNoFlows && options.flows != kGiven;
  buffers.require(job.walks.owners == stations && (pairs == table || (!pairs && !needs_demand)));
  job.trips = buffers.input<T>(options.flows == kGiven ? designs * table : 0);
  const int64_t labels = (job.egress.owners + kLabelBlock - 1) / kLabelBlock * stations * 2 * kLabelBlock;
  job.weights = buffers.optional_input<T>(designs * WeightPlaces(job.plans.lines, job.plans.longest, stations).size);
  job.wait_change = buffers.optional_input<T>(designs * job.plans.lines);
  job.kept_labels = buffers.optional_input<T>(labels);
  job.is_kept = buffers.input<uint8_t>(job.kept_labels ? job.plans.lines : 0);
  buffers.require(!job.wait_change || (job.strategies && options.flows != kNoFlows));

  job.parts = buffers.peek_output(1);
  buffers.require(job.parts >= 1);
  const int64_t shares = designs * job.parts, lines = job.plans.lines;
  const bool flows = options.flows != kNoFlows;
  job.sums = buffers.output<T>(shares * kSumCount);
  job.by_origin = buffers.optional_output<T>(shares * job.access.owners);
  job.times = buffers.optional_output<T>(designs * table);
  job.direct = buffers.optional_output<T>(designs * table);
  job.rides = buffers.optional_output<T>(designs * table);
  job.labels = buffers.optional_output<T>(designs * labels);
  job.load = buffers.output<T>(shares * 2 * lines * (job.plans.longest - 1), flows);
  job.line_boardings = buffers.output<T>(shares * lines, flows);
  job.waiting = buffers.output<T>(shares * lines, flows);
  job.boardings = buffers.output<T>(shares * stations, flows);
  job.transfers = buffers.output<T>(shares * stations, flows);
  job.staying = buffers.output<T>(shares * stations, flows);
  job.entries = buffers.output<T>(shares * stations, flows);
  return job;
}

template <class T>
KeptJob<T> read_kept(Buffers& buffers, const Options& options) {
  KeptJob<T> job{};
  int64_t pairs;
  job.origins = buffers.peek(0);
  job.width = buffers.peek(1);
  job.travellers = read_zone_travellers<T>(buffers, options, pairs);
  buffers.require(pairs > 0 && job.width % kBlock == 0);
  job.plans = read_timetables<T>(buffers);
  buffers.require(job.plans.lines * job.plans.longest <= 4096);
  job.kept = buffers.input<T>(2 * pairs);
  job.sites = buffers.peek(2);
  job.reach = buffers.input<T>(2 * job.origins * job.sites);
  job.between = buffers.input<T>(2 * job.sites * job.sites);
  job.onward = buffers.input<T>(2 * job.sites * job.width);
  job.block_sums = buffers.input<T>(pairs / kBlock * (options.detail == kRidershipAlone ? 1 : kBlockSums));

  const int64_t designs = job.plans.designs;
  job.sums = buffers.output<T>(designs * kSumCount);
  job.by_origin = buffers.optional_output<T>(designs * job.origins);
  job.times = buffers.optional_output<T>(designs * pairs);
  job.rides = buffers.optional_output<T>(designs * pairs);
  buffers.require(!job.rides || options.detail == kEverySum);
  return job;
}

template <class T>
EditsJob<T> read_edits(Buffers& buffers, const Options& options) {
  EditsJob<T> job{};
  int64_t pairs;
  job.stations = buffers.peek(0);
  job.width = buffers.peek(1);
  job.travellers = read_zone_travellers<T>(buffers, options, pairs);
  buffers.require(pairs > 0 && job.width >= job.stations && job.width % kEditsAlignment == 0);
  buffers.require(!job.travellers.per_pair);
  job.plans = read_timetables<T>(buffers);
  buffers.require(job.plans.lines * job.plans.longest <= 4096);
  job.groups = buffers.peek(0);
  buffers.require(job.groups >= 1 && job.plans.designs % job.groups == 0);
  job.from = buffers.input<T>(job.groups * pairs);
  job.to = buffers.input<T>(job.groups * pairs);
  job.change = buffers.input<T>(job.stations);
  job.destinations = buffers.input<int32_t>(job.stations);
  job.sums = buffers.output<T>(job.plans.designs * kSumCount);
  return job;
}

}  // namespace rtnd
