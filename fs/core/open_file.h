// A regular file that is open. InodeUsage owns it, and all who have the file open share it.
// Thread-safe.
#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

#include "cache/page_cache.h"
#include "fs/core/types.h"
#include "ftl/base/mutex.h"
#include "ftl/base/page_id.h"

namespace alphafs {

struct OpenFile {
  static constexpr InodeFlags kUnknownFlags = ~InodeFlags{0};

  OpenFile(Ino ino, PageCache::File cached) : ino(ino), cached(std::move(cached)) {}

  // For when the inode has changed.
  void ResetHints() {
    maybe_privileged = true;
    atime_fresh_until = INT64_MIN;
    flags = kUnknownFlags;
  }

  const Ino ino;

  // Only Files takes this lock: shared to read the contents, and exclusively to change them.
  SharedMutex contents;
  const PageCache::File cached ABSL_PT_GUARDED_BY(contents);

  // Three hints spare most reads and writes a look at the inode.
  // False only if a write has no setuid bit, setgid bit or capability to clear.
  std::atomic<bool> maybe_privileged = true;
  // Until this time, in seconds since the epoch, a read need not check the atime.
  std::atomic<int64_t> atime_fresh_until = INT64_MIN;
  // For Attributes::FlagsOf.
  std::atomic<InodeFlags> flags = kUnknownFlags;
};

}  // namespace alphafs
