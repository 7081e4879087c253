// Turns XLA's buffers into jobs, refusing any whose sizes do not fit together.
#pragma once

#include <string>

#include "jobs.h"
#include "xla/ffi/api/ffi.h"

namespace rtnd {

namespace ffi = xla::ffi;

// Reads the buffers in order and remembers whether each had the type and size expected.
class Buffers {
 public:
  Buffers(ffi::RemainingArgs inputs, ffi::RemainingRets outputs) : inputs_(inputs), outputs_(outputs) {}

  bool ok() const { return ok_; }
  void require(bool condition) { ok_ = ok_ && condition; }

  bool in_double() const {
    auto first = inputs_.get<ffi::AnyBuffer>(0);
    return first.has_value() && first->element_type() == ffi::F64;
  }

  // A dimension of the next input.
  int64_t peek(size_t axis) {
    auto buffer = inputs_.get<ffi::AnyBuffer>(next_input_);
    require(buffer.has_value() && axis < buffer->dimensions().size());
    const int64_t size = ok_ ? buffer->dimensions()[axis] : 0;
    require(size < (int64_t{1} << 30));
    return ok_ ? size : 0;
  }

  // A dimension of the next output.
  int64_t peek_output(size_t axis) {
    auto buffer = outputs_.get<ffi::AnyBuffer>(next_output_);
    require(buffer.has_value() && axis < (*buffer)->dimensions().size());
    return ok_ ? (*buffer)->dimensions()[axis] : 0;
  }

  template <class Item>
  const Item* input(int64_t count) {
    auto buffer = inputs_.get<ffi::AnyBuffer>(next_input_++);
    require(buffer.has_value() && holds<Item>(*buffer, count));
    return ok_ ? static_cast<const Item*>(buffer->untyped_data()) : nullptr;
  }

  // An input that the caller may leave empty, and that then reads as null.
  template <class Item>
  const Item* optional_input(int64_t count) {
    auto buffer = inputs_.get<ffi::AnyBuffer>(next_input_);
    const bool given = buffer.has_value() && buffer->element_count() > 0;
    const Item* items = input<Item>(given ? count : 0);
    return given ? items : nullptr;
  }

  // An output that is not wanted has no elements, and reads as null.
  template <class Item>
  Item* output(int64_t count, bool wanted = true) {
    auto buffer = outputs_.get<ffi::AnyBuffer>(next_output_++);
    require(buffer.has_value() && holds<Item>(**buffer, wanted ? count : 0));
    return ok_ && wanted ? static_cast<Item*>((*buffer)->untyped_data()) : nullptr;
  }

  // An output that the caller may leave empty.
  template <class Item>
  Item* optional_output(int64_t count) {
    auto buffer = outputs_.get<ffi::AnyBuffer>(next_output_);
    return output<Item>(count, buffer.has_value() && (*buffer)->element_count() > 0);
  }

 private:
  template <class Item>
  static bool holds(const ffi::AnyBuffer& buffer, int64_t count) {
    return int64_t(buffer.element_count()) == count &&
           ffi::ByteWidth(buffer.element_type()) == sizeof(Item);
  }

  ffi::RemainingArgs inputs_;
  ffi::RemainingRets outputs_;
  size_t next_input_ = 0, next_output_ = 0;
  bool ok_ = true;
};

struct Options {
  int32_t choice, flows;
  bool slopes, times;
  int32_t detail;
  bool strategies;
  int32_t slots;
};

template <class T>
Travellers<T> read_travellers(Buffers& buffers, const Options& options) {
  Travellers<T> travellers{};
  const int64_t n = travellers.stations = buffers.peek(0);
  buffers.require(n >= 1 && n < (1 << 15));
  travellers.demand = buffers.input<T>(n * n);
  travellers.alt_time = buffers.input<T>(n * n);
  travellers.per_pair = buffers.peek(0) != 1;
  travellers.alpha = buffers.input<T>(travellers.per_pair ? n * n : 1);
  travellers.beta = buffers.input<T>(travellers.per_pair ? n * n : 1);
  travellers.choice = Choice(options.choice);
  travellers.flows = FlowKind(options.flows);
  travellers.slopes = options.slopes;
  return travellers;
}

template <class T>
LinksJob<T> read_links(Buffers& buffers, const Options& options) {
  LinksJob<T> job{};
  job.travellers = read_travellers<T>(buffers, options);
  const int64_t n = job.travellers.stations;
  const int64_t designs = job.designs = buffers.peek(0), links = job.links = buffers.peek(1);
  job.built = buffers.input<uint8_t>(designs * links);
  const bool fails = buffers.peek(0) > 0;
  job.failed = buffers.input<int32_t>(fails ? designs : 0);
  if (!fails) job.failed = nullptr;
  job.link_time = buffers.input<T>(2 * links);
  job.bridge_time = buffers.input<T>(2 * links);
  job.link_value = buffers.input<T>(2 * links);
  job.station_value = buffers.input<T>(2 * n);
  job.shortest_step = buffers.input<T>(1);
  job.order = buffers.input<int32_t>(n);
  job.start = buffers.input<int32_t>(n + 1);
  job.edges = buffers.peek(0);
  buffers.require(job.edges > 0);
  job.head = buffers.input<int32_t>(job.edges);
  job.link_arc = buffers.input<int32_t>(links);
  job.ends = buffers.input<int32_t>(2 * links);
  job.sums = buffers.output<T>(kSumCount * designs);
  job.values = buffers.output<T>(2 * designs);
  job.times = buffers.output<T>(designs * n * n, options.times);
  job.flow = buffers.output<T>(designs * links * 2, options.flows != kNoFlows);
  return job;
}

template <class T>
LinesJob<T> read_lines(Buffers& buffers, const Options& options) {
  LinesJob<T> job{};
  job.travellers = read_travellers<T>(buffers, options);
  const int64_t n = job.travellers.stations;
  job.lines = buffers.peek(1);
  job.longest = buffers.peek(2);
  // A leg, as slot and hops, must fit in 31 bits.
  buffers.require(job.longest >= 2 && double(job.lines) * job.longest * job.longest < (1 << 27));
  if (!buffers.ok()) return job;
  const int64_t segments = 2 * job.lines * (job.longest - 1);
  job.designs = 1;
  const auto batched = [&](auto item, int64_t size, int64_t& stride) {
    const int64_t count = buffers.peek(0);
    buffers.require(count == 1 || job.designs == 1 || count == job.designs);
    if (count != 1) job.designs = count;
    stride = count == 1 ? 0 : size;
    return buffers.input<decltype(item)>(count * size);
  };
  job.stops = batched(int32_t{}, job.lines * job.longest, job.stops_stride);
  job.ride = batched(T{}, segments, job.ride_stride);
  job.wait = batched(T{}, job.lines, job.wait_stride);
  job.change = buffers.input<T>(n);
  job.arc = buffers.input<int32_t>((job.stops_stride ? job.designs : 1) * segments / 2);
  job.links = buffers.peek(0) - n;
  buffers.require(job.links >= 0);
  job.always = buffers.input<uint8_t>(job.links + n);
  job.value = buffers.input<T>(2 * (job.links + n));
  const bool flows = options.flows != kNoFlows;
  job.sums = buffers.output<T>(kSumCount * job.designs);
  job.values = buffers.output<T>(2 * job.designs);
  job.times = buffers.output<T>(job.designs * n * n, options.times);
  job.direct = buffers.optional_output<T>(job.designs * n * n);
  buffers.require(job.times || !job.direct);
  job.load = buffers.output<T>(job.designs * segments, flows);
  job.line_boardings = buffers.output<T>(job.designs * job.lines, flows);
  job.boardings = buffers.output<T>(job.designs * n, flows);
  job.transfers = buffers.output<T>(job.designs * n, flows);
  return job;
}

inline ffi::Error refused(const std::string& what) {
  return ffi::Error::InvalidArgument("rtnd kernel: " + what);
}

// Adds the arguments that every handler takes after its context.
template <class Binding>
auto with_arguments(Binding&& binding) {
  return std::move(binding)
      .RemainingArgs()
      .RemainingRets()
      .template Attr<int32_t>("choice")
      .template Attr<int32_t>("flows")
      .template Attr<bool>("slopes")
      .template Attr<bool>("times")
      .template Attr<int32_t>("detail")
      .template Attr<bool>("strategies")
      .template Attr<int32_t>("slots");
}

}  // namespace rtnd

#define RTND_EXPORT extern "C" __attribute__((visibility("default")))
