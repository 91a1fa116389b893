// Memory that is aligned for direct I/O.
#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <vector>

#include "absl/strings/string_view.h"
#include "absl/types/span.h"
#include "ftl/base/mutex.h"

namespace alphafs {

// Its size is a multiple of kBlockSize, and its contents start out undefined. Large ones lie on
// huge pages, since the kernel splits a request whose memory is in too many pieces.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(size_t least_bytes);

  char* data() const { return data_.get(); }
  size_t size() const { return data_ ? data_.get_deleter().bytes : 0; }
  absl::Span<char> span() const { return {data(), size()}; }
  absl::string_view view() const { return {data(), size()}; }

 private:
  struct Release {
    size_t bytes;
    void operator()(char* data) const;
  };
  std::unique_ptr<char, Release> data_;
};

// Keeps a few large buffers for reuse, as touching fresh memory costs more than filling it.
// Thread-safe, and has to outlive the buffers it hands out.
class BufferPool {
 public:
  std::shared_ptr<Buffer> Get(size_t least_bytes);

 private:
  void Keep(Buffer buffer);

  Mutex mutex_;
  std::vector<Buffer> idle_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
