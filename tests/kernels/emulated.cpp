// The cuda back end's exports, for JAX's CPU platform.
#include "arguments.h"
#include "cuda_shim.h"

namespace rtnd {

template <auto kReadSingle, auto kReadDouble>
XLA_FFI_Error* handle(XLA_FFI_CallFrame* frame) {
  static auto* handler =
      with_arguments(ffi::Ffi::Bind())
          .To([](ffi::RemainingArgs inputs, ffi::RemainingRets outputs, int32_t choice, int32_t cargo, bool slopes,
                 bool times) {
            Buffers buffers(inputs, outputs);
            const auto run = [&](const auto& job) {
              if (!buffers.ok() || cargo || slopes) return refused("the arrays' shapes or types do not match");
              emulate(job);
              return ffi::Error::Success();
            };
            const Options options{choice, cargo, slopes, times};
            return buffers.in_double() ? run(kReadDouble(buffers, options)) : run(kReadSingle(buffers, options));
          })
          .release();
  return handler->Call(frame);
}

RTND_EXPORT XLA_FFI_Error* rtnd_links(XLA_FFI_CallFrame* frame) {
  return handle<read_links<float>, read_links<double>>(frame);
}

RTND_EXPORT XLA_FFI_Error* rtnd_lines(XLA_FFI_CallFrame* frame) {
  return handle<read_lines<float>, read_lines<double>>(frame);
}

}  // namespace rtnd
