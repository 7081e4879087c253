// Shares one job between the calling thread and XLA's pool.
#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <thread>

#include "../arguments.h"
#include "workers.h"

namespace rtnd {

// About 20 microseconds of work: less is not worth waking a thread for.
constexpr double kStepsPerTicket = 3e4;

// The caller works too and never waits for a helper to start, so a busy pool cannot block it.
template <class Work>
ffi::Error share(ffi::ThreadPool& pool, int64_t items, double steps_per_item, Work work) {
  struct Shared {
    Tickets tickets;
    std::atomic<int> active{0};
  };
  const auto shared = std::make_shared<Shared>();
  const int64_t size = int64_t(std::max(1.0, kStepsPerTicket / std::max(1.0, steps_per_item)));
  shared->tickets = {0, items, size};
  const int64_t helpers = std::min<int64_t>(pool.num_threads(), (items + size - 1) / size) - 1;
  for (int64_t i = 0; i < helpers; ++i) {
    pool.Schedule([shared, work] {
      ++shared->active;
      // A late helper must not touch the job, which is gone once the tickets are.
      if (__atomic_load_n(&shared->tickets.next, __ATOMIC_SEQ_CST) < shared->tickets.total) {
        work(shared->tickets);
      }
      --shared->active;
    });
  }
  const bool done = work(shared->tickets);
  __atomic_store_n(&shared->tickets.next, items, __ATOMIC_SEQ_CST);
  while (shared->active) std::this_thread::yield();
  return done ? ffi::Error::Success()
              : ffi::Error(ffi::ErrorCode::kResourceExhausted, "rtnd kernel: out of memory");
}

}  // namespace rtnd
