// The cpu back end's exports: two FFI handlers and the choice of instruction set.
#include <cstring>
#include <vector>

#include "threads.h"

namespace rtnd {
namespace {

std::vector<const InstructionSet*> supported() {
  std::vector<const InstructionSet*> sets{&portable};
#ifdef RTND_X86
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) sets.push_back(&avx2);
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) sets.push_back(&avx512);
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
bool indices_in_range(const LinksJob<T>& job) {
  const int64_t n = job.market.stations;
  const auto within = [](const int32_t* values, int64_t count, int64_t end) {
    return std::all_of(values, values + count, [&](int32_t v) { return v >= 0 && v < end; });
  };
  if (!within(job.order, n, n) || !within(job.ends, 2 * job.links, n) ||
      !within(job.link_arc, job.links, 2 * job.edges) || !within(job.start, n + 1, job.edges + 1)) {
    return false;
  }
  for (int64_t rank = 0; rank < n; ++rank) {
    for (int64_t e = job.start[rank]; e < job.start[rank + 1]; ++e) {
      if (job.head[e] <= rank || job.head[e] >= n) return false;
    }
  }
  return true;
}

template <class T>
bool can_fold(const LinksJob<T>& job) {
  if (job.times || job.flow || job.market.per_pair) return false;
  for (int64_t i = 0; i < 2 * job.links; i += 2) {
    if (job.link_time[i] != job.link_time[i + 1]) return false;
    if (job.failed && job.bridge_time[i] != job.bridge_time[i + 1]) return false;
  }
  const int64_t n = job.market.stations;
  for (int64_t o = 0; o < n; ++o) {
    for (int64_t d = 0; d < o; ++d) {
      if (job.market.alt_time[o * n + d] != job.market.alt_time[d * n + o]) return false;
    }
  }
  return true;
}

template <class T>
std::vector<PairGroup<T>> rank_pairs(const LinksJob<T>& job, bool folded) {
  const int64_t n = job.market.stations;
  std::vector<PairGroup<T>> groups((n + kOrigins - 1) / kOrigins * n);
  for (int64_t from = 0; from < n; ++from) {
    for (int64_t to = 0; to < (folded ? from : n); ++to) {
      const int64_t o = job.order[from], d = job.order[to];
      PairGroup<T>& group = groups[from / kOrigins * n + to];
      const T* demand = job.market.demand;
      group.demand[from % kOrigins] = demand[o * n + d] + (folded ? demand[d * n + o] : 0);
      group.alt_time[from % kOrigins] = job.market.alt_time[o * n + d];
    }
  }
  return groups;
}

template <class T>
ffi::Error score_links(ffi::ThreadPool& pool, Buffers& buffers, const Options& options) {
  const LinksJob<T> job = read_links<T>(buffers, options);
  if (!buffers.ok()) return refused("the arrays' shapes or types do not match");
  if (!indices_in_range(job)) return refused("an index of the candidate graph is out of range");
  const bool folded = can_fold(job);
  const auto groups = rank_pairs(job, folded);
  const RankedPairs<T> pairs{groups.data(), folded};
  const Workers<T>& chosen = workers<T>();
  const double steps = double(job.market.stations) * (job.edges + 4 * job.market.stations);
  return share(pool, (job.designs + chosen.lanes - 1) / chosen.lanes, steps,
               [&](Tickets& tickets) { return chosen.links(job, pairs, tickets); });
}

template <class T>
ffi::Error score_lines(ffi::ThreadPool& pool, Buffers& buffers, const Options& options) {
  const LinesJob<T> job = read_lines<T>(buffers, options);
  if (!buffers.ok()) return refused("the arrays' shapes or types do not match");
  const Workers<T>& chosen = workers<T>();
  const int64_t n = job.market.stations;
  const double steps = 8.0 * (n / chosen.lanes + 1) * (job.lines * job.longest + 2 * n);
  return share(pool, job.designs, steps, [&](Tickets& tickets) { return chosen.lines(job, tickets); });
}

template <auto kSingle, auto kDouble>
XLA_FFI_Error* handle(XLA_FFI_CallFrame* frame) {
  static auto* handler =
      with_arguments(ffi::Ffi::Bind().Ctx<ffi::ThreadPool>())
          .To([](ffi::ThreadPool pool, ffi::RemainingArgs inputs, ffi::RemainingRets outputs,
                 int32_t choice, int32_t cargo, bool slopes, bool times) {
            Buffers buffers(inputs, outputs);
            try {
              return (buffers.in_double() ? kDouble : kSingle)(pool, buffers, {choice, cargo, slopes, times});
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
