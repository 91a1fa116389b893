// Logging pages as patches, and placing them later.
#include <vector>

#include "ftl/base/status.h"
#include "ftl/ftl.h"
#include "ftl/log/placing.h"
#include "ftl/parts.h"

namespace alphafs {

uint64_t Ftl::max_patchable_pages() const {
  // More would push out all the pages that earlier syncs are still changing.
  return patching_
             ? PatchedBytesLimit(geometry(), parts_->options.memory) / 2 / geometry().page_size
             : 0;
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
  const uint64_t limit = parts_->journal.MaxPatchedBytes();
  if (memory > limit || !parts_->patch_chooser.AreWorthIt(patches)) return false;
  const uint64_t keep_bytes = limit - memory;
  if (patched_bytes() > keep_bytes) {
    RETURN_IF_ERROR(PlaceAllBut(keep_bytes));
    if (patched_bytes() > keep_bytes) return false;  // Pages with a damaged base cannot be placed.
  }

  const Codec codec = codec_;
  int64_t charged = 0;
  std::vector<uint32_t> charges;
  charges.reserve(pages.size());
  for (absl::Span<const PagePatch> rest = patches; !rest.empty();) {
    RETURN_IF_ERROR(AppendWhenAdmitted(
        [&] { return parts_->journal.AppendPatches(rest, codec, charges); }, charged));
  }
  space_.Settle(reservation, charged);
  for (size_t i = 0; i < pages.size(); ++i) pages[i].charge = charges[i];
  CountUserPages(pages.size(), user_bytes, user_bytes);
  return true;
}

uint64_t Ftl::patched_bytes() const { return parts_->journal.patched_bytes(); }

absl::Status Ftl::PlacePatchedPages() {
  return patched_bytes() == 0 ? absl::OkStatus() : PlaceAllBut(0);
}

absl::Status Ftl::PlaceAllBut(uint64_t keep_bytes) {
  RETURN_IF_ERROR(CheckWritable());
  const auto make_room = [this]() -> absl::StatusOr<bool> {
    RETURN_IF_ERROR(MakeRoom());
    return true;
  };
  return PlaceDownTo(keep_bytes, parts_->journal, parts_->writer, space_, make_room);
}

}  // namespace alphafs
