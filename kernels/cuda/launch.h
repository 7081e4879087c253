// What the handlers, which the host compiler builds, need from nvcc's part.
#pragma once

#include <cstddef>

#include "../jobs.h"

namespace rtnd {

// Instantiated for both jobs in both precisions.
template <class Job>
size_t workspace_bytes(const Job& job);

// Returns CUDA's error message, or null.
template <class Job>
const char* launch(const Job& job, void* workspace, void* stream);

}  // namespace rtnd
