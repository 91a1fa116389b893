// The journal's operations for logging patches and for placing patched pages.
#include <algorithm>

#include "ftl/log/journal.h"

namespace alphafs {
namespace {

constexpr size_t kMaxPlacedBytesAtOnce = kMiB;

}  // namespace

AppendResult Journal::AppendPatches(absl::Span<const PagePatch>& patches, Codec codec) {
  MutexLock lock(mutex_);
  AppendResult result = AdmitUser();
  if (!result.admitted) return result;
  const uint64_t before = state_->charged_bytes();
  result.status = sealer_.AppendPatches(patches, codec);
  result.charged_bytes = static_cast<int64_t>(state_->charged_bytes() - before);
  return result;
}

uint64_t Journal::patched_bytes() const {
  MutexLock lock(mutex_);
  return state_->patches().bytes();
}

bool Journal::IsPatched(PageId page) const {
  MutexLock lock(mutex_);
  return state_->patches().Find(page) != nullptr;
}

// The lock is held from the copying to the seal, so that no page changes in between.
AppendResult Journal::PlaceOldest(size_t& placed_bytes) {
  MutexLock lock(mutex_);
  AppendResult result = AdmitUser();
  // A checkpoint that is overdue need not be waited for, as it would place these pages first.
  result.admitted = result.free_segments >= kFreeSegmentsForUsers;
  placed_bytes = 0;
  if (!result.admitted) return result;
  const PatchTable& table = state_->patches();
  const std::vector<PageId> pages =
      table.Oldest(std::min<size_t>(kMaxPlacedBytesAtOnce, geometry_.segment_size / 2));
  if (pages.empty()) return result;

  size_t bytes = 0;
  for (const PageId page : pages) bytes += table.Find(page)->image.size();
  PageBatchBuilder builder(buffers_, geometry_.page_size, pages.size(), bytes);
  for (const PageId page : pages) {
    const PatchedPage& patched = *table.Find(page);
    builder.Add(page, patched.image, patched.codec).length = patched.length;
  }
  PageBatch batch = builder.Finish();

  const uint64_t charged_before = state_->charged_bytes();
  const uint64_t patched_before = table.bytes();
  while (!batch.records.empty() && result.status.ok()) {
    result.status = sealer_.AppendPages(kUserStream, batch);
  }
  result.charged_bytes = static_cast<int64_t>(state_->charged_bytes() - charged_before);
  placed_bytes = patched_before - table.bytes();
  placed_pages_ += pages.size() - batch.records.size();
  return result;
}

}  // namespace alphafs
