// A regular file that is in use. All its handles share one.
#pragma once

#include <atomic>
#include <cstdint>

#include "cache/page_cache.h"
#include "ftl/base/mutex.h"
#include "ftl/base/page_id.h"

namespace alphafs {

struct OpenFile {
  Ino ino{};
  PageCache::File cached;
  // Shared by readers, and held alone for any change to the contents.
  SharedMutex contents;
  // False only if a write has no setuid bit, setgid bit or capability to clear.
  std::atomic<bool> maybe_privileged = true;
  // Before this time, in seconds, relatime has no reason to look at the inode.
  std::atomic<int64_t> atime_fresh_until = INT64_MIN;
  uint64_t handles = 0;  // Guarded by the InodeTable.
};

}  // namespace alphafs
