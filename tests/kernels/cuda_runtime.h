// A stand-in for CUDA on the processor. It refuses the launches that the runtime refuses, by the limits in the CUDA
// C++ Programming Guide, and the barriers whose behaviour that guide leaves undefined.
//
// As on sm_75 and later, the threads of a warp are not in step: each runs on alone until the next barrier.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstring>
#include <functional>
#include <tuple>

#ifdef __SANITIZE_THREAD__
#include "real_threads.h"
#else
#include "fibres.h"
#endif

#define CUDART_VERSION 13000
#define __host__
#define __device__
#define __global__
#define __shared__
#define __grid_constant__
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __launch_bounds__(...)
#define __syncthreads() (void)emulation::barrier(__LINE__, false)
#define __syncthreads_or(holds) emulation::barrier(__LINE__, holds)

enum cudaError_t {
  cudaSuccess,
  cudaErrorInvalidConfiguration,
  cudaErrorInvalidHandle,
  cudaErrorIllegalAddress,
  cudaErrorLaunchFailure
};
typedef struct CUstream_st* cudaStream_t;

inline const char* cudaGetErrorString(cudaError_t error) {
  const char* const names[] = {"no error", "invalid configuration argument", "invalid resource handle",
                               "an illegal memory access was encountered", "threads met at different barriers"};
  return names[error];
}

namespace emulation {

// Without cudaFuncSetAttribute, a block gets 48 KiB.
constexpr size_t kSharedBytes = 48 << 10, kParameterBytes = 4096;
constexpr int kMostThreads = 1024;
constexpr unsigned char kGarbage = 0xff;

// Fewer blocks than were launched, so that each takes several pieces of work, as with a large batch on a card.
inline int most_blocks = 3;
inline long launches[2];  // with and without shared memory
// Of the last launch.
inline int blocks_launched, threads_launched, shared_bytes_launched;
// Called with true while a kernel runs, which is the only time that device memory may be touched.
inline std::function<void(bool)> open_device_memory = [](bool) {};
inline bool block_is_running;

inline cudaStream_t stream() { return reinterpret_cast<cudaStream_t>(&most_blocks); }

inline bool allows(int blocks, int threads, size_t shared_bytes) {
  return blocks >= 1 && threads >= 1 && threads <= kMostThreads && shared_bytes <= kSharedBytes;
}

template <class Number, class Change>
Number atomically(Number* value, Change change) {
  Number seen = __atomic_load_n(value, __ATOMIC_RELAXED);
  while (!__atomic_compare_exchange_n(value, &seen, change(seen), true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
  }
  return seen;
}

template <class To, class From>
To with_bits_of(From value) {
  To same;
  std::memcpy(&same, &value, sizeof same);
  return same;
}

}  // namespace emulation

namespace rtnd {

using emulation::threadIdx;
using std::fabs, std::frexp, std::ldexp, std::llrint;
inline emulation::Index blockIdx, blockDim, gridDim;
alignas(16) unsigned char shared_memory[2 * emulation::kSharedBytes];

// CUDA has these for whole numbers of 32 and 64 bits. Those for floats are left out on purpose.
#define RTND_ATOMIC(name, Number, result)                                                      \
  inline Number name(Number* value, Number other) {                                            \
    return emulation::atomically(value, [other](Number own) -> Number { return result; });     \
  }
RTND_ATOMIC(atomicOr, int, own | other)
RTND_ATOMIC(atomicOr, unsigned, own | other)
RTND_ATOMIC(atomicAdd, int, own + other)
RTND_ATOMIC(atomicAdd, unsigned long long, own + other)
RTND_ATOMIC(atomicMax, int, std::max(own, other))
RTND_ATOMIC(atomicMin, int, std::min(own, other))
RTND_ATOMIC(atomicMin, long long, std::min(own, other))

inline int __float_as_int(float value) { return emulation::with_bits_of<int>(value); }
inline long long __double_as_longlong(double value) { return emulation::with_bits_of<long long>(value); }

}  // namespace rtnd

template <class... Parameters>
cudaError_t launch_emulated(void (*kernel)(Parameters...), int blocks, int threads, void** arguments,
                            size_t shared_bytes, cudaStream_t stream) {
  using namespace rtnd;
  static_assert((sizeof(Parameters) + ...) <= emulation::kParameterBytes);
  if (!emulation::allows(blocks, threads, shared_bytes)) return cudaErrorInvalidConfiguration;
  // Work on any other stream would race with XLA's own.
  if (stream != emulation::stream()) return cudaErrorInvalidHandle;
  ++emulation::launches[shared_bytes == 0];
  emulation::blocks_launched = blocks;
  emulation::threads_launched = threads;
  emulation::shared_bytes_launched = shared_bytes;
  const std::tuple<Parameters...> copies{*static_cast<Parameters*>(*arguments++)...};

  blockDim = {unsigned(threads)};
  gridDim = {unsigned(std::min(blocks, emulation::most_blocks))};
  const auto untouched = [](unsigned char byte) { return byte == emulation::kGarbage; };
  cudaError_t status = cudaSuccess;
  emulation::open_device_memory(true);
  for (blockIdx.x = 0; blockIdx.x < gridDim.x && status == cudaSuccess; ++blockIdx.x) {
    // Nothing in shared memory outlives its block.
    std::memset(shared_memory, emulation::kGarbage, sizeof shared_memory);
    emulation::block_is_running = true;
    if (!emulation::run_block(threads, [&] { std::apply(kernel, copies); })) status = cudaErrorLaunchFailure;
    emulation::block_is_running = false;
    if (!std::all_of(shared_memory + shared_bytes, std::end(shared_memory), untouched)) status = cudaErrorIllegalAddress;
  }
  emulation::open_device_memory(false);
  return status;
}

// As CUDA 12.4 declares it, which is stricter than CUDA 13.
template <class T>
cudaError_t cudaLaunchKernel(const T* kernel, int blocks, int threads, void** arguments, size_t shared_bytes,
                             cudaStream_t stream) {
  return launch_emulated(kernel, blocks, threads, arguments, shared_bytes, stream);
}
