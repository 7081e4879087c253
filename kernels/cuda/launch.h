// What the handlers, which the host compiler builds, need from nvcc's part.
#pragma once

#include <cstddef>

#include "../transit_jobs.h"

namespace rtnd {

// Instantiated for every job in both precisions.
template <class Job>
size_t workspace_bytes(const Job& job);

// Such as "CUDA 13".
const char* built_with();

// Returns CUDA's error message, or null.
template <class Job>
const char* launch(const Job& job, void* workspace, void* stream);

}  // namespace rtnd
