#include <cuda_runtime.h>

#include <cmath>
#include <type_traits>
#include <utility>

#include "kernels.cuh"
#include "launch.h"

namespace rtnd {

const char* built_with() { return CUDART_VERSION < 13000 ? "CUDA 12" : "CUDA 13"; }

template <class Job>
size_t workspace_bytes(const Job& job) {
  const Launch plan = plan_launch(job);
  return plan.blocks * plan.workspace_a_block();
}

template <class Job>
const char* launch(const Job& job, void* workspace, void* stream) {
  using Kernel = KernelOf<Job>;
  Launch plan = plan_launch(job);
  Job copy = job;
  void* arguments[] = {&copy, &plan, &workspace};
  auto entry = score<Kernel, true>;
  if constexpr (Kernel::kMayOutgrowShared) {
    if (!plan.in_shared()) entry = score<Kernel, false>;
  }
  const size_t shared_bytes = plan.in_shared() ? plan.near_bytes : 0;
  // Early releases of CUDA 12 take a pointer to const, from which a function's type cannot be deduced.
  using Entry = std::remove_pointer_t<decltype(entry)>;
  const cudaError_t status =
      cudaLaunchKernel<Entry>(entry, plan.blocks, plan.shape.threads, arguments, shared_bytes, cudaStream_t(stream));
  return status == cudaSuccess ? nullptr : cudaGetErrorString(status);
}

#define RTND_INSTANTIATE(Job)                           \
  template size_t workspace_bytes(const Job<float>&);   \
  template size_t workspace_bytes(const Job<double>&);  \
  template const char* launch(const Job<float>&, void*, void*); \
  template const char* launch(const Job<double>&, void*, void*);
RTND_INSTANTIATE(LinksJob)
RTND_INSTANTIATE(LinesJob)
RTND_INSTANTIATE(TransitJob)
RTND_INSTANTIATE(KeptJob)
RTND_INSTANTIATE(EditsJob)

}  // namespace rtnd
