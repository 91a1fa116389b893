#include "fs/core/directory_offsets.h"

#include <algorithm>

#include "fs/core/names.h"
#include "fs/core/schema.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr int kBucketShift = 33;
constexpr uint64_t kBuckets = uint64_t{1} << (63 - kBucketShift);
// The offsets below are those of the start, "." and "..", so the first bucket is a wider one.
constexpr uint64_t kFirstBucket = kDotDotCookie + 1;

uint64_t BucketOf(uint64_t cookie) {
  return cookie <= kDotDotCookie ? cookie : std::max(cookie >> kBucketShift, kFirstBucket);
}

uint64_t LastCookieIn(uint64_t bucket) {
  return bucket < kFirstBucket ? bucket : ((bucket + 1) << kBucketShift) - 1;
}

}  // namespace

absl::StatusOr<std::vector<DirEntry>> DirectoryOffsets::List(Ino directory, uint64_t offset,
                                                             size_t limit) {
  // One more entry tells whether the last is also the last of its bucket.
  ASSIGN_OR_RETURN(std::vector<DirEntry> entries,
                   names_.List(directory, CookieAt(directory, offset), limit + 1));
  const size_t count = std::min(entries.size(), limit);
  for (size_t i = 0; i < count; ++i) {
    const uint64_t bucket = BucketOf(entries[i].cookie);
    const bool ends_bucket = i + 1 == entries.size() || BucketOf(entries[i + 1].cookie) != bucket;
    entries[i].cookie = ends_bucket ? bucket : OffsetWithinBucket(directory, entries[i].cookie);
  }
  entries.resize(count);
  return entries;
}

uint64_t DirectoryOffsets::CookieAt(Ino directory, uint64_t offset) {
  if (offset < kBuckets) return LastCookieIn(offset);
  if (offset >= 2 * kBuckets) return offset;
  MutexLock lock(mutex_);
  if (const auto known = cookies_.find({directory, offset}); known != cookies_.end()) {
    return known->second;
  }
  return LastCookieIn(std::max(offset - kBuckets, kFirstBucket) - 1);
}

// The cookie takes the first offset that is free, from that of its own bucket downwards.
uint64_t DirectoryOffsets::OffsetWithinBucket(Ino directory, uint64_t cookie) {
  MutexLock lock(mutex_);
  for (uint64_t offset = kBuckets + BucketOf(cookie); offset >= kBuckets; --offset) {
    const auto known = cookies_.find({directory, offset});
    if (known != cookies_.end() && known->second != cookie) continue;
    const bool fits = cookies_.size() < max_remembered_ || cookie < 2 * kBuckets;
    if (known == cookies_.end() && !fits) break;
    cookies_[{directory, offset}] = cookie;
    return offset;
  }
  return cookie;
}

}  // namespace alphafs
