#include "cache/held_pages.h"

#include "ftl/base/status.h"

namespace alphafs {

bool StageHeldPages(FrameTable& table, Ftl& ftl) {
  bool staged = false;
  while (!table.held().empty()) {
    Frame& frame = *table.held().begin()->second;
    const uint32_t space = frame.SpaceToReserve(frame.length, ftl.geometry());
    if (!ftl.Reserve(space, Claim::kAccepted)) break;
    frame.reserved += space;
    table.MarkDirty(frame, *frame.dirty_file);
    table.Stage({frame.page.ino, frame.page.index, frame.page.index + 1});
    staged = true;
  }
  return staged;
}

// Logging a page that compresses releases some of its reservation, which may make room for more.
absl::Status LogHeldPages(FrameTable& table, Bundler& bundler, Ftl& ftl) {
  for (bool first_round = true;; first_round = false) {
    {
      MutexLock lock(table.mutex);
      if (table.held().empty()) return absl::OkStatus();
      if (!StageHeldPages(table, ftl) && !first_round) return absl::OkStatus();
    }
    RETURN_IF_ERROR(bundler.FlushAll());
    RETURN_IF_ERROR(ftl.PlacePatchedPages());
  }
}

HeldPageWatch::HeldPageWatch(FrameTable& table, std::optional<Ino> ino) : table_(table), ino_(ino) {
  MutexLock lock(table.mutex);
  held_at_start_ = ino ? table.HasHeldPages(*ino) : !table.held().empty();
  hold_count_at_start_ = table.hold_count();
}

absl::Status HeldPageWatch::Check() const {
  MutexLock lock(table_.mutex);
  uint64_t last_hold = table_.hold_count();
  if (ino_) {
    // The table forgets a file only once it has no dirty pages.
    const CachedFile* file = table_.FindFile(*ino_);
    last_hold = file != nullptr ? file->last_hold : 0;
  }
  if (!held_at_start_ && last_hold <= hold_count_at_start_) return absl::OkStatus();
  return Error(ENOSPC, "the volume is full, and some written pages are only in memory");
}

}  // namespace alphafs
