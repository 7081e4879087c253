// A block's threads as real ones, for ThreadSanitizer.
#pragma once

#include <pthread.h>

#include <functional>
#include <thread>
#include <vector>

namespace emulation {

struct Index {
  unsigned x;
};
inline thread_local Index threadIdx;
inline thread_local long barriers_passed;
inline pthread_barrier_t block_barrier;
// For even and odd barriers: the number of the last at which a thread voted yes.
inline long voted_at[2];

inline bool barrier(int, bool vote) {
  const long number = ++barriers_passed;
  if (vote) __atomic_store_n(&voted_at[number % 2], number, __ATOMIC_RELAXED);
  pthread_barrier_wait(&block_barrier);
  return __atomic_load_n(&voted_at[number % 2], __ATOMIC_RELAXED) == number;
}

inline bool run_block(int threads, const std::function<void()>& body) {
  pthread_barrier_init(&block_barrier, nullptr, threads);
  voted_at[0] = voted_at[1] = 0;
  std::vector<std::thread> team;
  for (unsigned thread = 0; thread < unsigned(threads); ++thread) {
    team.emplace_back([&, thread] {
      threadIdx = {thread};
      body();
    });
  }
  for (std::thread& thread : team) thread.join();
  pthread_barrier_destroy(&block_barrier);
  return true;
}

}  // namespace emulation
