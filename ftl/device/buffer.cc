#include "ftl/device/buffer.h"

#include <sys/mman.h>

#include <utility>

#include "ftl/base/check.h"
#include "ftl/base/text.h"
#include "ftl/device/device.h"

namespace alphafs {
namespace {

// The size of a huge page where the kernel's pages have 4 KiB. Larger kernel pages divide it, so
// mappings stay aligned there, and a buffer is in few enough pieces without huge pages.
constexpr size_t kHugePage = 2 * kMiB;
constexpr size_t kLeastHugeBuffer = 256 * kKiB;
constexpr size_t kMostIdleBytes = 12 * kMiB;

char* MapHugePages(size_t bytes) {
  void* mapping =
      mmap(nullptr, bytes + kHugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  ALPHAFS_CHECK(mapping != MAP_FAILED);
  const auto address = reinterpret_cast<uintptr_t>(mapping);
  const size_t before = RoundUp(address, kHugePage) - address;
  char* aligned = static_cast<char*>(mapping) + before;
  if (before > 0) munmap(mapping, before);
  munmap(aligned + bytes, kHugePage - before);
  madvise(aligned, bytes, MADV_HUGEPAGE);
  return aligned;
}

}  // namespace

Buffer::Buffer(size_t least_bytes) {
  if (least_bytes >= kLeastHugeBuffer) {
    const size_t bytes = RoundUp(least_bytes, kHugePage);
    data_ = {MapHugePages(bytes), Release{bytes}};
  } else if (least_bytes > 0) {
    const size_t bytes = RoundUp(least_bytes, kBlockSize);
    data_ = {static_cast<char*>(std::aligned_alloc(kBlockSize, bytes)), Release{bytes}};
    ALPHAFS_CHECK(data_ != nullptr);
  }
}

void Buffer::Release::operator()(char* data) const {
  if (bytes >= kHugePage) {
    munmap(data, bytes);
  } else {
    std::free(data);
  }
}

std::shared_ptr<Buffer> BufferPool::Get(size_t least_bytes) {
  if (least_bytes < kLeastHugeBuffer) return std::make_shared<Buffer>(least_bytes);
  auto buffer = std::shared_ptr<Buffer>(new Buffer, [this](Buffer* used) {
    Keep(std::move(*used));
    delete used;
  });
  {
    MutexLock lock(mutex_);
    for (auto idle = idle_.rbegin(); idle != idle_.rend(); ++idle) {
      if (idle->size() < least_bytes) continue;
      *buffer = std::move(*idle);
      idle_.erase(std::next(idle).base());
      return buffer;
    }
  }
  *buffer = Buffer(least_bytes);
  return buffer;
}

void BufferPool::Keep(Buffer buffer) {
  MutexLock lock(mutex_);
  idle_.push_back(std::move(buffer));
  size_t bytes = 0;
  for (const Buffer& idle : idle_) bytes += idle.size();
  while (bytes > kMostIdleBytes) {
    bytes -= idle_.front().size();
    idle_.erase(idle_.begin());
  }
}

}  // namespace alphafs
