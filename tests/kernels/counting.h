// Counts what an emulated kernel reads and writes. GCC calls these hooks at every access of a build with
// -fsanitize=kernel-address and --param asan-instrumentation-with-call-threshold=0.
//
// A phase is the time between two barriers of a block. Within one, a block is taken to move each 32-byte sector of
// device memory once to read it and once to write it; between phases, no cache is assumed.
#pragma once

#include <sys/mman.h>

#include <cstdint>

#define RTND_UNCOUNTED __attribute__((no_sanitize("kernel-address")))

namespace emulation {

constexpr size_t kSector = 32;

struct Counts {
  double bytes_moved;
  double accesses;  // by all threads, to device and shared memory
  double phases;
  // Summed over the phases: the accesses of the busiest thread, to device memory and to shared memory.
  double longest_far, longest_near;
};

inline Counts counts;
inline uint32_t phase = 1;
inline uint32_t far_accesses[kMostThreads], near_accesses[kMostThreads];
inline uint32_t* const last_phase = static_cast<uint32_t*>(
    mmap(nullptr, kArenaBytes / kSector * 8, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));

RTND_UNCOUNTED inline void note(uintptr_t address, bool writes) {
  if (!block_is_running) return;
  if (address - uintptr_t(rtnd::shared_memory) < kSharedBytes) ++near_accesses[threadIdx.x];
  const uintptr_t offset = address - uintptr_t(arena);
  if (offset >= kArenaBytes) return;
  ++far_accesses[threadIdx.x];
  uint32_t& last = last_phase[offset / kSector * 2 + writes];
  counts.bytes_moved += last == phase ? 0 : kSector;
  last = phase;
}

RTND_UNCOUNTED inline void end_phase() {
  uint32_t longest_far = 0, longest_near = 0;
  for (int thread = 0; thread < threads_launched; ++thread) {
    counts.accesses += far_accesses[thread] + near_accesses[thread];
    longest_far = far_accesses[thread] > longest_far ? far_accesses[thread] : longest_far;
    longest_near = near_accesses[thread] > longest_near ? near_accesses[thread] : longest_near;
    far_accesses[thread] = near_accesses[thread] = 0;
  }
  counts.longest_far += longest_far;
  counts.longest_near += longest_near;
  ++counts.phases;
  ++phase;
}

// The counts since the last call, and then the last launch's blocks, threads and shared bytes.
RTND_EXPORT void rtnd_emulated_counts(double* out) {
  std::memcpy(out, &counts, sizeof counts);
  out[5] = blocks_launched, out[6] = threads_launched, out[7] = shared_bytes_launched;
  counts = {};
  on_phase_end = end_phase;
}

}  // namespace emulation

#define RTND_HOOKS(size)                                                                                       \
  extern "C" RTND_UNCOUNTED void __asan_load##size##_noabort(void* at) { emulation::note(uintptr_t(at), false); } \
  extern "C" RTND_UNCOUNTED void __asan_store##size##_noabort(void* at) { emulation::note(uintptr_t(at), true); }
RTND_HOOKS(1)
RTND_HOOKS(2)
RTND_HOOKS(4)
RTND_HOOKS(8)
RTND_HOOKS(16)
extern "C" RTND_UNCOUNTED void __asan_loadN_noabort(void* at, long) { emulation::note(uintptr_t(at), false); }
extern "C" RTND_UNCOUNTED void __asan_storeN_noabort(void* at, long) { emulation::note(uintptr_t(at), true); }
extern "C" RTND_UNCOUNTED void __asan_handle_no_return() {}
extern "C" RTND_UNCOUNTED void __asan_before_dynamic_init(const char*) {}
extern "C" RTND_UNCOUNTED void __asan_after_dynamic_init() {}
