#include "cache/held_pages.h"

#include <cstdint>

#include "ftl/base/status.h"

namespace alphafs {
namespace {

// Tells a flush whether it has had to leave out a held page. Make it before the flush lists its
// pages: a page can be held then and have its space by the end, or the other way round.
class HeldPageWatch {
 public:
  HeldPageWatch(FrameTable& table, std::optional<Ino> ino) : table_(&table), ino_(ino) {
    MutexLock lock(table.mutex);
    held_at_start_ = ino ? table.HasHeldPages(*ino) : !table.held().empty();
    hold_count_at_start_ = table.hold_count();
  }

  bool held_at_start() const { return held_at_start_; }
  // Whether a page has been held at some moment since the watch was made.
  bool SawHeldPage() const {
    if (held_at_start_) return true;
    if (table_->hold_count() == hold_count_at_start_) return false;
    if (!ino_) return true;
    MutexLock lock(table_->mutex);
    // The table forgets a file only once it has no dirty pages.
    const CachedFile* file = table_->FindFile(*ino_);
    return file != nullptr && file->last_hold > hold_count_at_start_;
  }

 private:
  FrameTable* table_;
  std::optional<Ino> ino_;  // None for all files.
  bool held_at_start_ = false;
  uint64_t hold_count_at_start_ = 0;
};

}  // namespace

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
    RETURN_IF_ERROR(bundler.PlaceAll());
  }
}

absl::Status FlushWithHeldPages(FrameTable& table, Bundler& bundler, Ftl& ftl,
                                std::optional<Ino> ino, absl::FunctionRef<absl::Status()> flush) {
  absl::Status status;
  HeldPageWatch watch(table, ino);
  if (watch.held_at_start()) {
    status = LogHeldPages(table, bundler, ftl);
    watch = HeldPageWatch(table, ino);
  }
  status.Update(flush());
  if (!status.ok() || !watch.SawHeldPage()) return status;
  return Error(ENOSPC, "the volume is full, and some written pages are only in memory");
}

}  // namespace alphafs
