// Memory that is aligned for direct I/O, and a pool that reuses it.
#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <vector>

#include "absl/strings/string_view.h"
#include "absl/types/span.h"
#include "ftl/base/mutex.h"
#include "ftl/base/text.h"

namespace alphafs {

enum class Paging : bool { kHuge, kSmall };

// Owns a block of memory whose address and size are multiples of kBlockSize. A large buffer is a
// mapping of its own, by default on huge pages, since the kernel splits a request whose memory is
// in too many pieces. Threads that share a buffer have to order their accesses themselves.
class Buffer {
 public:
  Buffer() = default;
  // At least `min_bytes`, which the caller has to write before reading them.
  explicit Buffer(size_t min_bytes, Paging paging = Paging::kHuge);
  // At least `min_bytes`, all zero. A large one takes no memory until it is written.
  static Buffer Zeros(size_t min_bytes);

  char* data() const { return data_.get(); }
  size_t size() const { return data_ ? data_.get_deleter().bytes : 0; }
  absl::Span<char> span() const { return {data(), size()}; }
  absl::string_view view() const { return {data(), size()}; }

 private:
  struct Release {
    size_t bytes;
    bool mapped;
    void operator()(char* data) const;
  };
  std::unique_ptr<char, Release> data_;
};

// Keeps a few large buffers for reuse, as touching fresh memory costs more than filling it.
// Thread-safe, and has to outlive the buffers it hands out.
class BufferPool {
 public:
  explicit BufferPool(size_t max_idle_bytes = 12 * kMiB, Paging paging = Paging::kHuge)
      : max_idle_bytes_(max_idle_bytes), paging_(paging) {}

  // At least `min_bytes`, which may hold what an earlier user wrote.
  std::shared_ptr<Buffer> Get(size_t min_bytes);

 private:
  // Takes back a buffer, and frees the oldest idle ones if there are too many.
  void Keep(Buffer buffer);

  const size_t max_idle_bytes_;
  const Paging paging_;
  Mutex mutex_;
  std::vector<Buffer> idle_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
