// Makes recorded calls again on real threads, for ThreadSanitizer. Each must give the recorded bytes, which came
// from threads in quite another order.
#include <cstdio>

#include "cuda_runtime.h"
// The stand-in for CUDA comes first.
#include "cuda/launch.cu"
#include "recording.h"
#include "transit_arguments.h"

using namespace rtnd;
using emulation::Recording;

struct Views {
  std::vector<XLA_FFI_Buffer> buffers;
  std::vector<void*> addresses;

  explicit Views(std::vector<Recording::Buffer>& recorded) {
    for (auto& own : recorded) {
      buffers.push_back({XLA_FFI_Buffer_STRUCT_SIZE, nullptr, own.type, own.bytes.data(), int64_t(own.shape.size()),
                         own.shape.data()});
    }
    for (auto& buffer : buffers) addresses.push_back(&buffer);
  }
};

template <class Job>
bool launched(const Job& job) {
  std::vector<unsigned char> workspace(workspace_bytes(job), emulation::kGarbage);
  return !launch(job, workspace.data(), emulation::stream());
}

bool run(const std::string& job, Buffers& buffers, const Options& options) {
  if (job == "links") return launched(read_links<float>(buffers, options));
  if (job == "lines") return launched(read_lines<float>(buffers, options));
  if (job == "transit") return launched(read_transit<float>(buffers, options));
  if (job == "kept") return launched(read_kept<float>(buffers, options));
  return launched(read_edits<float>(buffers, options));
}

bool repeats(Recording& recorded) {
  std::vector<Recording::Buffer> results = recorded.outputs;
  for (auto& result : results) std::fill(result.bytes.begin(), result.bytes.end(), char(emulation::kGarbage));
  Views inputs(recorded.inputs), outputs(results);
  std::vector<XLA_FFI_ArgType> input_kinds(inputs.buffers.size(), XLA_FFI_ArgType_BUFFER);
  std::vector<XLA_FFI_RetType> output_kinds(outputs.buffers.size(), XLA_FFI_RetType_BUFFER);
  const XLA_FFI_Args args{XLA_FFI_Args_STRUCT_SIZE, nullptr, int64_t(input_kinds.size()), input_kinds.data(),
                          inputs.addresses.data()};
  const XLA_FFI_Rets rets{XLA_FFI_Rets_STRUCT_SIZE, nullptr, int64_t(output_kinds.size()), output_kinds.data(),
                          outputs.addresses.data()};
  Buffers buffers(ffi::RemainingArgs(&args, 0), ffi::RemainingRets(&rets, 0));
  bool same = run({recorded.job.begin(), recorded.job.end()}, buffers, recorded.options);
  for (size_t i = 0; i < results.size(); ++i) same = same && results[i].bytes == recorded.outputs[i].bytes;
  return same;
}

int main(int count, char** paths) {
  for (int i = 1; i < count; ++i) {
    Recording recorded;
    recorded.read(paths[i]);
    const bool same = repeats(recorded);
    std::printf("%.*s: %s\n", int(recorded.job.size()), recorded.job.data(), same ? "repeats" : "DIFFERS");
  }
}
