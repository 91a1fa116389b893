// The journal's operations for logging patches and for placing patched pages.
#include <algorithm>
#include <vector>

#include "ftl/log/journal.h"

namespace alphafs {
namespace {

constexpr size_t kMaxPlacedBytesAtOnce = kMiB;

}  // namespace

AppendResult Journal::AppendPatches(absl::Span<const PagePatch>& patches, Codec codec,
                                    std::vector<uint32_t>& charges) {
  MutexLock lock(mutex_);
  const absl::Span<const PagePatch> offered = patches;
  MapLoad added;
  for (const PagePatch& patch : offered) {
    const PatchedPage* known = state_->patches().Find(patch.page);
    const uint64_t has = known != nullptr ? PatchTable::BytesFor(known->image.size()) : 0;
    added.patched += std::max(PatchTable::BytesFor(patch.bytes.size()), has) - has;
  }
  added = added + MapLoad::Adding(offered.size() * MapCost(geometry_).of_lone_page());
  AppendResult result =
      RunIfAdmitted(ChangeKind::kNew, added, [&]() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
        return sealer_.AppendPatches(patches, codec);
      });
  if (!result.status.ok()) return result;
  for (const PagePatch& patch : offered.first(offered.size() - patches.size())) {
    const std::optional<PageEntry> base = state_->pages().Get(patch.page).value_or(std::nullopt);
    // If the map cannot be read, a charge of 0 only makes the next write reserve too much.
    charges.push_back(base ? AsWritten(patch.page, *base).Charge(geometry_) : 0);
  }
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
  const PatchTable& table = state_->patches();
  const uint64_t before = table.bytes();
  const size_t max_bytes = std::min<size_t>(kMaxPlacedBytesAtOnce, geometry_.segment_size / 2);
  AppendResult result = RunIfAdmitted(
      ChangeKind::kPlacing, {},
      [&]() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) { return Place(table.Oldest(max_bytes)); });
  placed_bytes = before - table.bytes();
  return result;
}

absl::Status Journal::Place(absl::Span<const PageId> pages) {
  if (pages.empty()) return absl::OkStatus();
  const PatchTable& table = state_->patches();
  size_t bytes = 0;
  for (const PageId page : pages) bytes += table.Find(page)->image.size();
  PageBatchBuilder builder(buffers_, geometry_.page_size, pages.size(), bytes);
  for (const PageId page : pages) {
    const PatchedPage& patched = *table.Find(page);
    builder.Add(page, patched.image, patched.codec).length = patched.length;
  }
  PageBatch batch = builder.Finish();

  absl::Status status;
  while (!batch.records.empty() && status.ok()) status = sealer_.AppendPages(kUserStream, batch);
  placed_pages_ += pages.size() - batch.records.size();
  return status;
}

}  // namespace alphafs
