// The kernels' entry points, and the choice of blocks and memory.
#pragma once

#include "lines.cuh"
#include "links.cuh"
#include "tables.cuh"
#include "transit/kernel.cuh"

namespace rtnd {

// The blocks take turns at the pieces of work, so the workspace does not grow with the batch. This many fill the
// largest card several times over.
constexpr int64_t kMostBlocks = 4096;
constexpr size_t kWorkspaceBytes = size_t{512} << 20;

template <class T>
LinksKernel<T>* kernel_of(const LinksJob<T>&);
template <class T>
LinesKernel<T>* kernel_of(const LinesJob<T>&);
template <class T>
TransitKernel<T>* kernel_of(const TransitJob<T>&);
template <class T>
KeptKernel<T>* kernel_of(const KeptJob<T>&);
template <class T>
EditsKernel<T>* kernel_of(const EditsJob<T>&);
template <class Job>
using KernelOf = std::remove_pointer_t<decltype(kernel_of(std::declval<Job>()))>;

struct Launch {
  Shape shape;
  int blocks;
  size_t near_bytes, far_bytes;  // for each block

  __host__ __device__ bool in_shared() const { return near_bytes <= kSharedBytes; }
  __host__ __device__ size_t workspace_a_block() const { return far_bytes + (in_shared() ? 0 : near_bytes); }
};

extern __shared__ __align__(16) unsigned char shared_memory[];

// An entry point for each place of the near memory, so that the compiler knows which kind of memory each one addresses.
template <class Kernel, bool kInShared>
__global__ void __launch_bounds__(Kernel::kMostThreads, Kernel::kLeastBlocks)
    score(const __grid_constant__ typename Kernel::Job job, Launch launch, unsigned char* workspace) {
  unsigned char* const far = workspace + blockIdx.x * launch.workspace_a_block();
  Memory memory(kInShared ? shared_memory : far + launch.far_bytes, far);
  Kernel(job, launch.shape, memory).run();
}

template <class Job>
Launch plan_launch(const Job& job) {
  Launch launch{KernelOf<Job>::shape_of(job), 0, 0, 0};
  Memory memory(nullptr, nullptr);
  KernelOf<Job>(job, launch.shape, memory);
  launch.near_bytes = (memory.near.used + 127) / 128 * 128;
  launch.far_bytes = memory.far.used;
  const int64_t fitting = kWorkspaceBytes / (launch.workspace_a_block() + 1);
  launch.blocks = int(lesser(lesser(launch.shape.pieces, kMostBlocks), fitting ? fitting : 1));
  return launch;
}

}  // namespace rtnd
