// Runs CUDA kernel source on the processor: a thread for each CUDA thread, a barrier for __syncthreads.
#pragma once

#include <pthread.h>

#include <cmath>
#include <cstddef>
#include <cstring>
#include <mutex>
#include <thread>
#include <vector>

#define __host__
#define __device__
#define __global__
#define __shared__
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __launch_bounds__(...)

namespace rtnd {

using std::exp;
struct Index {
  unsigned x;
};
inline thread_local Index threadIdx, blockIdx, blockDim, gridDim;
inline thread_local pthread_barrier_t* block_barrier;
inline void __syncthreads() { pthread_barrier_wait(block_barrier); }
inline int atomicOr(int* value, int bits) { return __atomic_fetch_or(value, bits, __ATOMIC_RELAXED); }

}  // namespace rtnd

#include "cuda/kernels.cuh"

namespace rtnd {

alignas(16) unsigned char shared_memory[kSharedBytes];

// Few blocks, so that each takes several designs in turn, as on a card with a large batch.
template <class Job>
Launch emulate(const Job& job) {
  static std::mutex one_card;
  const std::lock_guard<std::mutex> lock(one_card);
  Launch plan = plan_launch(job);
  plan.blocks = plan.blocks < 2 ? plan.blocks : 2;
  // A card's memory starts as garbage too.
  std::vector<unsigned char> workspace(plan.in_shared ? 0 : plan.blocks * plan.bytes, 0xff);
  for (unsigned block = 0; block < unsigned(plan.blocks); ++block) {
    std::memset(shared_memory, 0xff, kSharedBytes);
    pthread_barrier_t barrier;
    pthread_barrier_init(&barrier, nullptr, plan.threads);
    std::vector<std::thread> threads;
    for (unsigned thread = 0; thread < unsigned(plan.threads); ++thread) {
      threads.emplace_back([&, thread] {
        threadIdx = {thread}, blockIdx = {block};
        blockDim = {unsigned(plan.threads)}, gridDim = {unsigned(plan.blocks)};
        block_barrier = &barrier;
        plan.in_shared ? score_in_shared(job) : score_in_workspace(job, workspace.data(), plan.bytes);
      });
    }
    for (std::thread& thread : threads) thread.join();
    pthread_barrier_destroy(&barrier);
  }
  return plan;
}

}  // namespace rtnd
