#include "ftl/device/buffer.h"

#include <sys/mman.h>

#include <cstring>
#include <utility>

#include "ftl/base/check.h"
#include "ftl/base/text.h"
#include "ftl/device/device.h"

namespace alphafs {
namespace {

// The size of a huge page where the kernel's pages have 4 KiB. Larger kernel pages divide it, so
// mappings stay aligned there, and a buffer is in few enough pieces without huge pages.
constexpr size_t kHugePage = 2 * kMiB;
constexpr size_t kMinHugeBuffer = 256 * kKiB;

void* MapAnonymous(size_t bytes) {
  void* mapping = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  ALPHAFS_CHECK(mapping != MAP_FAILED);
  return mapping;
}

char* MapSmallPages(size_t bytes) {
  void* mapping = MapAnonymous(bytes);
  madvise(mapping, bytes, MADV_NOHUGEPAGE);
  return static_cast<char*>(mapping);
}

char* MapHugePages(size_t bytes) {
  void* mapping = MapAnonymous(bytes + kHugePage);
  const auto address = reinterpret_cast<uintptr_t>(mapping);
  const size_t before = RoundUp(address, kHugePage) - address;
  char* aligned = static_cast<char*>(mapping) + before;
  if (before > 0) munmap(mapping, before);
  munmap(aligned + bytes, kHugePage - before);
  madvise(aligned, bytes, MADV_HUGEPAGE);
  return aligned;
}

}  // namespace

Buffer::Buffer(size_t min_bytes, Paging paging) {
  if (min_bytes >= kMinHugeBuffer) {
    const bool huge = paging == Paging::kHuge;
    const size_t bytes = RoundUp(min_bytes, huge ? kHugePage : kMinHugeBuffer);
    data_ = {huge ? MapHugePages(bytes) : MapSmallPages(bytes), Release{bytes, /*mapped=*/true}};
  } else if (min_bytes > 0) {
    const size_t bytes = RoundUp(min_bytes, kBlockSize);
    data_ = {static_cast<char*>(std::aligned_alloc(kBlockSize, bytes)),
             Release{bytes, /*mapped=*/false}};
    ALPHAFS_CHECK(data_ != nullptr);
  }
}

Buffer Buffer::Zeros(size_t min_bytes) {
  Buffer buffer(min_bytes);
  // A large buffer is a fresh anonymous mapping, which the kernel fills with zeros.
  if (min_bytes > 0 && min_bytes < kMinHugeBuffer) std::memset(buffer.data(), 0, buffer.size());
  return buffer;
}

void Buffer::Release::operator()(char* data) const {
  if (mapped) {
    munmap(data, bytes);
  } else {
    std::free(data);
  }
}

std::shared_ptr<Buffer> BufferPool::Get(size_t min_bytes) {
  if (min_bytes < kMinHugeBuffer) return std::make_shared<Buffer>(min_bytes);
  auto buffer = std::shared_ptr<Buffer>(new Buffer, [this](Buffer* used) {
    Keep(std::move(*used));
    delete used;
  });
  {
    MutexLock lock(mutex_);
    for (auto idle = idle_.rbegin(); idle != idle_.rend(); ++idle) {
      if (idle->size() < min_bytes) continue;
      *buffer = std::move(*idle);
      idle_.erase(std::next(idle).base());
      return buffer;
    }
  }
  *buffer = Buffer(min_bytes, paging_);
  return buffer;
}

void BufferPool::Keep(Buffer buffer) {
  MutexLock lock(mutex_);
  idle_.push_back(std::move(buffer));
  size_t bytes = 0;
  for (const Buffer& idle : idle_) bytes += idle.size();
  while (bytes > max_idle_bytes_) {
    bytes -= idle_.front().size();
    idle_.erase(idle_.begin());
  }
}

}  // namespace alphafs
