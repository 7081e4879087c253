// The cuda back end's own handlers and launch code, on JAX's CPU platform.
//
// XLA gives a stream and scratch memory only on a GPU, so those three calls are stood in for, with the rules of
// xla/ffi/ffi_api.cc. Every buffer is moved to memory that faults unless a kernel is running.
#include <sys/mman.h>

#include <map>
#include <memory>
#include <mutex>
#include <utility>

#include "cuda_runtime.h"
// The stand-in for CUDA comes first.
#include "cuda/launch.cu"

#define rtnd_links card_links
#define rtnd_lines card_lines
#define rtnd_transit card_transit
#define rtnd_kept card_kept
#define rtnd_edits card_edits
#include "cuda/handlers.cpp"
#undef rtnd_links
#undef rtnd_lines
#undef rtnd_transit
#undef rtnd_kept
#undef rtnd_edits
#include "recording.h"

namespace emulation {
namespace {

constexpr size_t kPage = 4096, kMaxAlignment = 16, kArenaBytes = size_t{8} << 30;
constexpr int kUnused = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;

// All device memory is in here, one allocation after another.
char* const arena = static_cast<char*>(mmap(nullptr, kArenaBytes, PROT_NONE, kUnused, -1, 0));
size_t arena_used;

// It ends at a page that always faults, and is aligned no better than XLA promises.
struct DeviceMemory {
  // Of a large workspace, only the start is spoiled, since few blocks run here.
  explicit DeviceMemory(size_t size) : mapped((size + kMaxAlignment + kPage) / kPage * kPage) {
    base = arena + std::exchange(arena_used, arena_used + mapped + kPage);
    data = base + (mapped - size) / kMaxAlignment * kMaxAlignment;
    open(true);
    std::memset(base, kGarbage, std::min(mapped, size_t{16} << 20));
  }
  DeviceMemory(const DeviceMemory&) = delete;
  ~DeviceMemory() { mmap(base, mapped, PROT_NONE, kUnused | MAP_FIXED, -1, 0); }
  void open(bool wanted) { mprotect(base, mapped, wanted ? PROT_READ | PROT_WRITE : PROT_NONE); }

  size_t mapped;
  char *base, *data;
};

std::map<void*, std::unique_ptr<DeviceMemory>> allocations;
const XLA_FFI_Api* real_api;

DeviceMemory& allocate(size_t size) {
  auto memory = std::make_unique<DeviceMemory>(size);
  void* const data = memory->data;
  return *(allocations[data] = std::move(memory));
}

bool allows_alignment(size_t alignment) { return __builtin_popcountl(alignment) == 1 && alignment <= kMaxAlignment; }

XLA_FFI_Error* invalid(const char* message) {
  XLA_FFI_Error_Create_Args args{XLA_FFI_Error_Create_Args_STRUCT_SIZE, nullptr, message,
                                 XLA_FFI_Error_Code_INVALID_ARGUMENT};
  return real_api->XLA_FFI_Error_Create(&args);
}

XLA_FFI_Api gpu_api() {
  XLA_FFI_Api api = *real_api;
  api.XLA_FFI_Stream_Get = [](XLA_FFI_Stream_Get_Args* args) -> XLA_FFI_Error* {
    args->stream = stream();
    return nullptr;
  };
  api.XLA_FFI_DeviceMemory_Allocate = [](XLA_FFI_DeviceMemory_Allocate_Args* args) -> XLA_FFI_Error* {
    if (!allows_alignment(args->alignment)) return invalid("Unsupported alignment");
    DeviceMemory& memory = allocate(args->size);
    memory.open(false);
    args->data = memory.data;
    return nullptr;
  };
  api.XLA_FFI_DeviceMemory_Free = [](XLA_FFI_DeviceMemory_Free_Args* args) -> XLA_FFI_Error* {
    return allocations.erase(args->data) ? nullptr : invalid("Freed memory that was not allocated");
  };
  return api;
}

// A buffer's copy on the device.
struct Transfer {
  XLA_FFI_Buffer buffer;
  void* host;
  size_t bytes;
};

std::vector<Transfer> to_device(void** buffers, int64_t count, bool filled) {
  std::vector<Transfer> transfers;
  for (int64_t i = 0; i < count; ++i) {
    XLA_FFI_Buffer buffer = *static_cast<XLA_FFI_Buffer*>(buffers[i]);
    const size_t bytes = xla::ffi::AnyBuffer(&buffer).size_bytes();
    void* const host = std::exchange(buffer.data, allocate(bytes).data);
    if (filled && bytes) std::memcpy(buffer.data, host, bytes);
    transfers.push_back({buffer, host, bytes});
  }
  return transfers;
}

std::vector<void*> addresses(std::vector<Transfer>& transfers) {
  std::vector<void*> buffers;
  for (Transfer& transfer : transfers) buffers.push_back(&transfer.buffer);
  return buffers;
}

// Where RTND_RECORD names a folder, each call is written there.
void record(std::string_view job, const XLA_FFI_CallFrame& frame) {
  static int calls;
  const char* const folder = std::getenv("RTND_RECORD");
  if (!folder || !frame.args.size) return;
  Recording recording{{job.begin(), job.end()},
                      Recording::options_of(frame.attrs),
                      Recording::copies(frame.args.args, frame.args.size),
                      Recording::copies(frame.rets.rets, frame.rets.size)};
  recording.write(std::string(folder) + "/" + std::to_string(++calls));
}

XLA_FFI_Error* call(std::string_view job, XLA_FFI_Handler* handler, XLA_FFI_CallFrame* host_frame) {
  static std::mutex one_card;
  const std::lock_guard<std::mutex> lock(one_card);
  real_api = host_frame->api;
  const XLA_FFI_Api api = gpu_api();
  open_device_memory = [](bool wanted) {
    for (auto& [data, memory] : allocations) memory->open(wanted);
  };
  XLA_FFI_CallFrame frame = *host_frame;
  auto inputs = to_device(frame.args.args, frame.args.size, true);
  auto outputs = to_device(frame.rets.rets, frame.rets.size, false);
  auto input_buffers = addresses(inputs), output_buffers = addresses(outputs);
  frame.api = &api, frame.args.args = input_buffers.data(), frame.rets.rets = output_buffers.data();

  open_device_memory(false);
  XLA_FFI_Error* const error = handler(&frame);
  open_device_memory(true);
  for (const Transfer& output : outputs) {
    if (output.bytes) std::memcpy(output.host, output.buffer.data, output.bytes);
  }
  const bool leaked = allocations.size() != inputs.size() + outputs.size();
  allocations.clear();
  arena_used = 0;
  record(job, *host_frame);
  return leaked && !error ? invalid("Scratch memory was not freed") : error;
}

}  // namespace

#define RTND_HANDLER(job) \
  RTND_EXPORT XLA_FFI_Error* rtnd_##job(XLA_FFI_CallFrame* frame) { return call(#job, rtnd::card_##job, frame); }
RTND_HANDLER(links)
RTND_HANDLER(lines)
RTND_HANDLER(transit)
RTND_HANDLER(kept)
RTND_HANDLER(edits)

// Whether a block is let through if its first thread waits at a barrier of its own.
RTND_EXPORT int rtnd_emulated_barriers_may_differ() {
  return run_block(2, [] { barrier(threadIdx.x ? 1 : 2, false); });
}
RTND_EXPORT long rtnd_emulated_launches(int in_workspace) { return launches[in_workspace != 0]; }
RTND_EXPORT int rtnd_emulated_alignment_is_allowed(int alignment) { return allows_alignment(alignment); }
RTND_EXPORT int rtnd_emulated_launch_is_allowed(int blocks, int threads, int bytes) {
  return allows(blocks, threads, bytes);
}

}  // namespace emulation

#ifdef RTND_COUNTING
#include "counting.h"
#endif
