// A handler's call as a file, so that another program can make the same call: the job's name, its options, and each
// buffer's type, shape and bytes, inputs first.
#pragma once

#include <fstream>
#include <string>
#include <vector>

#include "arguments.h"

namespace emulation {

struct Recording {
  struct Buffer {
    XLA_FFI_DataType type;
    std::vector<int64_t> shape;
    std::vector<char> bytes;
  };

  std::vector<char> job;
  rtnd::Options options;
  std::vector<Buffer> inputs, outputs;

  static std::vector<Buffer> copies(void** buffers, int64_t count) {
    std::vector<Buffer> copied;
    for (int64_t i = 0; i < count; ++i) {
      const auto* buffer = static_cast<XLA_FFI_Buffer*>(buffers[i]);
      const char* data = static_cast<const char*>(buffer->data);
      const size_t size = xla::ffi::AnyBuffer(buffer).size_bytes();
      copied.push_back({buffer->dtype, {buffer->dims, buffer->dims + buffer->rank}, {data, data + size}});
    }
    return copied;
  }

  static rtnd::Options options_of(const XLA_FFI_Attrs& attributes) {
    const auto value = [&](std::string_view name) -> int32_t {
      for (int64_t i = 0; i < attributes.size; ++i) {
        if (std::string_view(attributes.names[i]->ptr, attributes.names[i]->len) != name) continue;
        const auto* scalar = static_cast<XLA_FFI_Scalar*>(attributes.attrs[i]);
        return scalar->dtype == XLA_FFI_DataType_PRED ? *static_cast<bool*>(scalar->value)
                                                      : *static_cast<int32_t*>(scalar->value);
      }
      return 0;
    };
    return {value("choice"), value("flows"),           bool(value("slopes")), bool(value("times")),
            value("detail"), bool(value("strategies")), value("slots")};
  }

  void write(const std::string& path) {
    std::ofstream file(path, std::ios::binary);
    each_part([&](void* data, size_t size) { file.write(static_cast<char*>(data), size); });
  }

  void read(const std::string& path) {
    std::ifstream file(path, std::ios::binary);
    each_part([&](void* data, size_t size) { file.read(static_cast<char*>(data), size); });
  }

 private:
  template <class Move>
  void each_part(Move move) {
    const auto sized = [&](auto& items) {
      size_t count = items.size();
      move(&count, sizeof count);
      items.resize(count);
    };
    const auto plain = [&](auto& items) {
      sized(items);
      move(items.data(), items.size() * sizeof items[0]);
    };
    plain(job);
    move(&options, sizeof options);
    for (auto* buffers : {&inputs, &outputs}) {
      sized(*buffers);
      for (Buffer& buffer : *buffers) {
        move(&buffer.type, sizeof buffer.type);
        plain(buffer.shape);
        plain(buffer.bytes);
      }
    }
  }
};

}  // namespace emulation
