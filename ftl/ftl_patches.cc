// Logging pages as patches, and placing them later.
#include <vector>

#include "ftl/base/status.h"
#include "ftl/ftl.h"
#include "ftl/parts.h"

namespace alphafs {

uint64_t Ftl::max_patchable_pages() const {
  // More would push out all the pages that earlier syncs are still changing.
  return patching_ ? PatchedBytesLimit(geometry()) / 2 / geometry().page_size : 0;
}

absl::StatusOr<bool> Ftl::TryPatch(absl::Span<PageWrite> pages, uint64_t reservation) {
  if (pages.size() > max_patchable_pages()) return false;
  std::vector<PagePatch> patches;
  patches.reserve(pages.size());
  uint64_t user_bytes = 0;
  uint64_t memory = 0;
  for (const PageWrite& page : pages) {
    patches.push_back({page.page, page.changed, page.bytes, /*is_whole=*/true});
    user_bytes += page.bytes.size();
    memory += PatchTable::BytesFor(page.bytes.size());
  }
  if (!parts_->patch_chooser.AreWorthIt(patches)) return false;
  const uint64_t keep_bytes = PatchedBytesLimit(geometry()) - memory;
  RETURN_IF_ERROR(PlaceDownTo(keep_bytes));
  // Pages with a damaged base cannot be placed.
  if (parts_->journal.patched_bytes() > keep_bytes) return false;

  const Codec codec = codec_;
  int64_t charged = 0;
  for (absl::Span<const PagePatch> rest = patches; !rest.empty();) {
    RETURN_IF_ERROR(
        AppendWhenAdmitted([&] { return parts_->journal.AppendPatches(rest, codec); }, charged));
  }
  space_.Settle(reservation, charged);
  for (PageWrite& page : pages) {
    std::optional<PageEntry> entry;
    // A charge of 0 only makes the next write reserve more than it needs.
    page.charge = Find(page.page, {&entry, 1}).ok() && entry ? entry->Charge(geometry()) : 0;
  }
  CountUserPages(pages.size(), user_bytes, user_bytes);
  return true;
}

absl::Status Ftl::PlacePatchedPages() { return PlaceDownTo(0); }

absl::Status Ftl::PlaceDownTo(uint64_t keep_bytes) {
  Journal& journal = parts_->journal;
  // Bounded by what there is now, since other threads may go on patching.
  const uint64_t at_start = journal.patched_bytes();
  for (uint64_t done = 0; done + keep_bytes < at_start;) {
    size_t placed_bytes = 0;
    int64_t charged = 0;
    const absl::Status status =
        AppendWhenAdmitted([&] { return journal.PlaceOldest(placed_bytes); }, charged);
    space_.Settle(0, charged);
    RETURN_IF_ERROR(status);
    if (placed_bytes == 0) break;
    StartWriteback();
    done += placed_bytes;
  }
  return absl::OkStatus();
}

}  // namespace alphafs
