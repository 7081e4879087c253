// The cuda back end's exports.
#include "../transit_arguments.h"
#include "launch.h"

namespace rtnd {
namespace {

struct Stream;
// XLA refuses a wider alignment, so the workspace is moved up to a cache line by hand.
constexpr size_t kScratchAlignment = 16, kLineBytes = 128;

template <class Job>
auto designs_of(const Job& job) -> decltype(job.designs) {
  return job.designs;
}

template <class Job>
auto designs_of(const Job& job) -> decltype(job.plans.designs) {
  return job.plans.designs;
}

template <class Job>
ffi::Error run(const Job& job, const Buffers& buffers, ffi::ScratchAllocator& scratch, Stream* stream) {
  if (!buffers.ok()) return refused("the arrays' shapes or types do not match");
  if (!designs_of(job)) return ffi::Error::Success();
  void* workspace = nullptr;
  if (const size_t bytes = workspace_bytes(job)) {
    const auto memory = scratch.Allocate(bytes + kLineBytes, kScratchAlignment);
    if (!memory) return ffi::Error(ffi::ErrorCode::kResourceExhausted, "rtnd kernel: out of device memory");
    workspace = static_cast<char*>(*memory) + -reinterpret_cast<uintptr_t>(*memory) % kLineBytes;
  }
  const char* const failure = launch(job, workspace, stream);
  return failure ? ffi::Error::Internal(std::string("rtnd kernel: ") + failure) : ffi::Error::Success();
}

template <auto kReadSingle, auto kReadDouble>
XLA_FFI_Error* handle(XLA_FFI_CallFrame* frame) {
  static auto* handler =
      with_arguments(ffi::Ffi::Bind().Ctx<ffi::PlatformStream<Stream*>>().Ctx<ffi::ScratchAllocator>())
          .To([](Stream* stream, ffi::ScratchAllocator scratch, ffi::RemainingArgs inputs, ffi::RemainingRets outputs,
                 int32_t choice, int32_t flows, bool slopes, bool times, int32_t detail, bool strategies,
                 int32_t slots) {
            Buffers buffers(inputs, outputs);
            const Options options{choice, flows, slopes, times, detail, strategies, slots};
            return buffers.in_double() ? run(kReadDouble(buffers, options), buffers, scratch, stream)
                                       : run(kReadSingle(buffers, options), buffers, scratch, stream);
          })
          .release();
  return handler->Call(frame);
}

}  // namespace

RTND_EXPORT XLA_FFI_Error* rtnd_links(XLA_FFI_CallFrame* frame) {
  return handle<read_links<float>, read_links<double>>(frame);
}

RTND_EXPORT XLA_FFI_Error* rtnd_lines(XLA_FFI_CallFrame* frame) {
  return handle<read_lines<float>, read_lines<double>>(frame);
}

RTND_EXPORT XLA_FFI_Error* rtnd_transit(XLA_FFI_CallFrame* frame) {
  return handle<read_transit<float>, read_transit<double>>(frame);
}

RTND_EXPORT XLA_FFI_Error* rtnd_kept(XLA_FFI_CallFrame* frame) {
  return handle<read_kept<float>, read_kept<double>>(frame);
}

RTND_EXPORT XLA_FFI_Error* rtnd_edits(XLA_FFI_CallFrame* frame) {
  return handle<read_edits<float>, read_edits<double>>(frame);
}

RTND_EXPORT const char* rtnd_instruction_set() { return built_with(); }

}  // namespace rtnd
