// Compiled once for each instruction set, which RTND_ISA names.
#include "lines.h"
#include "links.h"

#define RTND_QUOTE(name) #name
#define RTND_NAME(name) RTND_QUOTE(name)

namespace rtnd {
namespace {

template <class T>
bool work_on_links(const LinksJob<T>& job, const RankedPairs<T>& pairs, Tickets& tickets) {
  LinksWorker<T> worker(job, pairs);
  for (int64_t first; worker.allocated && (first = take(tickets)) < tickets.total;) {
    for (int64_t i = first; i < first + tickets.size && i < tickets.total; ++i) {
      worker.score(i * Simd<T>::kLanes);
    }
  }
  return worker.allocated;
}

template <class T>
bool work_on_lines(const LinesJob<T>& job, Tickets& tickets) {
  LinesWorker<T> worker(job);
  for (int64_t first; worker.allocated && (first = take(tickets)) < tickets.total;) {
    for (int64_t i = first; i < first + tickets.size && i < tickets.total; ++i) worker.score(i);
  }
  return worker.allocated;
}

template <class T>
constexpr Workers<T> kWorkers{Simd<T>::kLanes, work_on_links<T>, work_on_lines<T>};

}  // namespace

const InstructionSet RTND_ISA{RTND_NAME(RTND_ISA), kWorkers<float>, kWorkers<double>};

}  // namespace rtnd
