// The cpu back end's exports: the FFI handlers and the choice of instruction set.
#include <cstring>
#include <vector>

#include "../transit_arguments.h"
#include "ranking.h"
#include "threads.h"

namespace rtnd {
namespace {

std::vector<const InstructionSet*> supported() {
  std::vector<const InstructionSet*> sets{&portable};
#ifdef RTND_X86
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) sets.push_back(&avx2);
  if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw") &&
      __builtin_cpu_supports("avx512vl")) {
    sets.push_back(&avx512);
  }
#endif
  return sets;
}

std::atomic<const InstructionSet*> active{supported().back()};

template <class T>
const Workers<T>& workers() {
  if constexpr (sizeof(T) == 4) {
    return active.load()->singles;
  } else {
    return active.load()->doubles;
  }
}

template <class T>
ffi::Error score_links(ffi::ThreadPool& pool, Buffers& buffers, const Options& options) {
  const LinksJob<T> job = read_links<T>(buffers, options);
  if (!buffers.ok()) return refused("the arrays' shapes or types do not match");
  if (!indices_in_range(job)) return refused("an index of the candidate graph is out of range");
  const Ranking<T> ranking(job);
  const Workers<T>& chosen = workers<T>();
  const double steps = double(job.travellers.stations) * (job.edges + 4 * job.travellers.stations);
  return share(pool, (job.designs + chosen.lanes - 1) / chosen.lanes, steps,
               [&](Tickets& tickets) { return chosen.links(job, ranking.ranked, tickets); });
}

template <class T>
ffi::Error score_lines(ffi::ThreadPool& pool, Buffers& buffers, const Options& options) {
  const LinesJob<T> job = read_lines<T>(buffers, options);
  if (!buffers.ok()) return refused("the arrays' shapes or types do not match");
  const Workers<T>& chosen = workers<T>();
  const int64_t n = job.travellers.stations;
  if (!job.stops_stride && !job.times && n <= kMostServiceStations && job.designs >= chosen.lanes) {
    const int block = chosen.lanes * service_width(job.designs, chosen.lanes);
    return share(pool, (job.designs + block - 1) / block, 16.0 * n * (job.lines * job.longest + n),
                 [&](Tickets& tickets) { return chosen.services(job, tickets); });
  }
  const double steps = 8.0 * (n / chosen.lanes + 1) * (job.lines * job.longest + 2 * n);
  return share(pool, job.designs, steps, [&](Tickets& tickets) { return chosen.lines(job, tickets); });
}

template <class T>
const TransitWorkers<T>& transit_workers() {
  if constexpr (sizeof(T) == 4) {
    return active.load()->transit->singles;
  } else {
    return active.load()->transit->doubles;
  }
}

template <class T>
ffi::Error score_transit(ffi::ThreadPool& pool, Buffers& buffers, const Options& options) {
  const TransitJob<T> job = read_transit<T>(buffers, options);
  if (!buffers.ok()) return refused("the arrays' shapes or types do not match");
  for (const Lists<T>& lists : {job.access, job.egress, job.walks}) {
    if (!indices_in_range(lists, job.stations)) return refused("an index of the ways on foot is out of range");
  }
  const auto chosen = transit_workers<T>().transit;
  const double rows = double(job.egress.owners) / job.parts / workers<T>().lanes + 1;
  const double steps = 16 * rows * (job.plans.lines * job.plans.longest + job.walks.entries + job.stations);
  return share(pool, job.plans.designs * job.parts, steps, [&](Tickets& tickets) { return chosen(job, tickets); });
}

template <class T>
ffi::Error score_kept(ffi::ThreadPool& pool, Buffers& buffers, const Options& options) {
  const KeptJob<T> job = read_kept<T>(buffers, options);
  if (!buffers.ok()) return refused("the arrays' shapes or types do not match");
  const auto chosen = transit_workers<T>().kept;
  const int64_t designs = job.plans.designs, threads = std::max<int64_t>(pool.num_threads(), 1);
  const int group = int(std::clamp<int64_t>((designs + 2 * threads - 1) / (2 * threads), 1, kMostKeptGroup));
  return share(pool, (designs + group - 1) / group, double(group) * job.origins * job.width,
               [&](Tickets& tickets) { return chosen(job, group, tickets); });
}

template <class T>
ffi::Error score_edits(ffi::ThreadPool& pool, Buffers& buffers, const Options& options) {
  const EditsJob<T> job = read_edits<T>(buffers, options);
  if (!buffers.ok()) return refused("the arrays' shapes or types do not match");
  const auto chosen = transit_workers<T>().edits;
  return share(pool, job.plans.designs, double(job.stations) * job.width,
               [&](Tickets& tickets) { return chosen(job, tickets); });
}

template <auto kSingle, auto kDouble>
XLA_FFI_Error* handle(XLA_FFI_CallFrame* frame) {
  static auto* handler =
      with_arguments(ffi::Ffi::Bind().Ctx<ffi::ThreadPool>())
          .To([](ffi::ThreadPool pool, ffi::RemainingArgs inputs, ffi::RemainingRets outputs,
                 int32_t choice, int32_t flows, bool slopes, bool times, int32_t detail, bool strategies,
                 int32_t slots) {
            Buffers buffers(inputs, outputs);
            try {
              const Options options{choice, flows, slopes, times, detail, strategies, slots};
              return (buffers.in_double() ? kDouble : kSingle)(pool, buffers, options);
            } catch (const std::bad_alloc&) {
              return ffi::Error(ffi::ErrorCode::kResourceExhausted, "rtnd kernel: out of memory");
            }
          })
          .release();
  return handler->Call(frame);
}

}  // namespace

RTND_EXPORT XLA_FFI_Error* rtnd_links(XLA_FFI_CallFrame* frame) {
  return handle<score_links<float>, score_links<double>>(frame);
}

RTND_EXPORT XLA_FFI_Error* rtnd_lines(XLA_FFI_CallFrame* frame) {
  return handle<score_lines<float>, score_lines<double>>(frame);
}

RTND_EXPORT XLA_FFI_Error* rtnd_transit(XLA_FFI_CallFrame* frame) {
  return handle<score_transit<float>, score_transit<double>>(frame);
}

RTND_EXPORT XLA_FFI_Error* rtnd_kept(XLA_FFI_CallFrame* frame) {
  return handle<score_kept<float>, score_kept<double>>(frame);
}

RTND_EXPORT XLA_FFI_Error* rtnd_edits(XLA_FFI_CallFrame* frame) {
  return handle<score_edits<float>, score_edits<double>>(frame);
}

RTND_EXPORT const char* rtnd_instruction_set() { return active.load()->name; }

// Returns false, and changes nothing, if this processor lacks the named set.
RTND_EXPORT bool rtnd_use_instruction_set(const char* name) {
  for (const InstructionSet* set : supported()) {
    if (std::strcmp(set->name, name) == 0) {
      active = set;
      return true;
    }
  }
  return false;
}

}  // namespace rtnd
