#include <cuda_runtime.h>

#include <cmath>

#include "kernels.cuh"
#include "launch.h"

namespace rtnd {

template <class Job>
size_t workspace_bytes(const Job& job) {
  const Launch plan = plan_launch(job);
  return plan.in_shared ? 0 : plan.blocks * plan.bytes;
}

template <class Job>
const char* launch(const Job& job, void* workspace, void* stream) {
  const Launch plan = plan_launch(job);
  Job copy = job;
  size_t bytes = plan.bytes;
  void* arguments[] = {&copy, &workspace, &bytes};
  const cudaError_t status =
      plan.in_shared
          ? cudaLaunchKernel(score_in_shared<Job>, plan.blocks, plan.threads, arguments, bytes, cudaStream_t(stream))
          : cudaLaunchKernel(score_in_workspace<Job>, plan.blocks, plan.threads, arguments, 0, cudaStream_t(stream));
  return status == cudaSuccess ? nullptr : cudaGetErrorString(status);
}

#define RTND_INSTANTIATE(Job)                  \
  template size_t workspace_bytes(const Job&); \
  template const char* launch(const Job&, void*, void*);
RTND_INSTANTIATE(LinksJob<float>)
RTND_INSTANTIATE(LinksJob<double>)
RTND_INSTANTIATE(LinesJob<float>)
RTND_INSTANTIATE(LinesJob<double>)

}  // namespace rtnd
