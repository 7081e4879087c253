// Rules are shared by processors and cards. They are always inlined, so that no copy built for a wider instruction
// set can be linked in.
#pragma once

#ifdef __CUDACC__
#define RTND_MEMBER __host__ __device__ __forceinline__
#else
#define RTND_MEMBER inline __attribute__((always_inline))
#endif
#define RTND_RULE static RTND_MEMBER
