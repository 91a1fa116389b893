// Turns the cookies of a listing, which have 63 bits, into *offsets* of 31 bits and back. A 32-bit
// program without large-file support fails on any larger offset, and nothing tells the daemon which
// program is listing. There is one for each mount. Thread-safe.
//
// The top 30 bits of a cookie are its *bucket*, and an offset is one of three kinds:
//
//   below 2^30   The position after all entries in that bucket. Nearly every offset is of this
//                kind, and is valid for good, like a cookie.
//   below 2^31   The position between two entries of one bucket. A table has the cookie that it
//                stands for. A directory of a million entries needs about 500 of these.
//   the rest     The cookie itself, if that table has no place for it.
//
// An NFS client can keep an offset for longer than the mount and its table last. The second kind
// therefore also names a bucket at or before its own, from whose start no entry is missed.
#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
#include "fs/core/types.h"
#include "ftl/base/mutex.h"

namespace alphafs {

class Names;

class DirectoryOffsets {
 public:
  // The default takes 2 MiB when full, and is enough for a directory of ten million entries.
  explicit DirectoryOffsets(Names& names, size_t max_remembered = 56'000)
      : names_(names), max_remembered_(max_remembered) {}

  // As Names::List, with offsets in the place of cookies.
  absl::StatusOr<std::vector<DirEntry>> List(Ino directory, uint64_t offset, size_t limit);

 private:
  uint64_t CookieAt(Ino directory, uint64_t offset) ABSL_LOCKS_EXCLUDED(mutex_);
  uint64_t OffsetWithinBucket(Ino directory, uint64_t cookie) ABSL_LOCKS_EXCLUDED(mutex_);

  Names& names_;
  const size_t max_remembered_;

  Mutex mutex_;
  // By directory and offset. Nothing is ever removed, since a program may still hold the offset.
  absl::flat_hash_map<std::pair<Ino, uint64_t>, uint64_t> cookies_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
