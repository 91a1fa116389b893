// Growing, opening and closing a volume.
#include <algorithm>
#include <utility>

#include "ftl/base/status.h"
#include "ftl/ftl.h"
#include "ftl/parts.h"

namespace alphafs {
namespace {

// How soon after a change these threads look for work. A change that needs them wakes them at once.
constexpr std::chrono::milliseconds kCleanerDelay{250};
constexpr std::chrono::seconds kCheckpointDelay{1};
// Each checkpoint wakes the map's thread. Without one, it still mends what reads have found bad.
constexpr std::chrono::hours kMapPeriod{1};

}  // namespace

absl::Status Ftl::Grow(const Storage& storage) {
  ASSIGN_OR_RETURN(Superblock superblock, ReadUsableSuperblock(*storage.device, Intent::kWrite));
  Geometry& geometry = superblock.geometry;
  geometry.size = RoundDown(storage.device->size(), kBlockSize);
  RETURN_IF_ERROR(geometry.Validate());
  // A killed process may have left one copy of the superblock in a cache.
  RETURN_IF_ERROR(storage.device->Flush());
  // Segments that the map says nothing of are free, so the superblock is all there is to change.
  return WriteSuperblock(*storage.device, superblock);
}

absl::StatusOr<std::unique_ptr<Ftl>> Ftl::Open(const Storage& storage, const OpenOptions& options) {
  const Clock::time_point start = Clock::now();
  ASSIGN_OR_RETURN(Recovered volume, Recover(storage, options));

  FtlStats stats{.was_clean = volume.checkpoint.closed,
                 .recovered_bundles = volume.replayed_bundles,
                 .salvaged = volume.salvaged};
  std::unique_ptr<Ftl> ftl(new Ftl(std::make_unique<FtlParts>(std::move(volume), options)));
  if (!options.read_only) {
    RETURN_IF_ERROR(ftl->parts_->checkpointer.Run(Checkpointer::Occasion::kOpening));
    if (options.background) ftl->StartWorkers();
  }
  stats.recovery_seconds = std::chrono::duration<double>(Clock::now() - start).count();
  MutexLock lock(ftl->stats_mutex_);
  ftl->stats_ = std::move(stats);
  return ftl;
}

Ftl::Ftl(std::unique_ptr<FtlParts> parts)
    : parts_(std::move(parts)),
      superblock_(parts_->superblock),
      space_(parts_->space),
      max_map_charge_per_page_(MapCost::kSpacePerTableByte * MapCost(geometry()).of_lone_page()) {}

void Ftl::StartWorkers() {
  FtlParts& parts = *parts_;
  if (parts.store) {
    parts.map_worker = std::make_unique<Worker>("map", [&parts] {
      if (!parts.health->failure().ok()) return kNever;
      parts.store->ScrubIfSuspect();
      parts.health->Watch(parts.database->MergeIfDue()).IgnoreError();
      parts.map_sizer->Shrink(/*at_once=*/false).IgnoreError();
      return Clock::now() + kMapPeriod;
    });
    parts.map_worker->Wake();
  }
  parts.checkpoint_worker = std::make_unique<Worker>("checkpoint", [&parts] {
    parts.checkpointer.RunIfNeeded(CheckpointNeed::kDue).IgnoreError();  // Health keeps the error.
    const std::optional<Clock::duration> left = parts.journal.TimeToCheckpoint();
    if (!left || !parts.health->failure().ok()) return kNever;
    return Clock::now() + std::max<Clock::duration>(*left, kCheckpointDelay);
  });
  parts.checkpoint_worker->Watch(parts.journal.changes(), kCheckpointDelay);
  parts.cleaning_worker =
      std::make_unique<Worker>("cleaner", [&parts] { return parts.cleaner.StepInBackground(); });
  parts.cleaning_worker->Watch(parts.journal.changes(), kCleanerDelay);
}

Ftl::~Ftl() = default;

absl::Status Ftl::Close() {
  parts_->cleaning_worker.reset();
  parts_->checkpoint_worker.reset();
  parts_->map_worker.reset();
  if (parts_->options.read_only) return absl::OkStatus();
  RETURN_IF_ERROR(parts_->checkpointer.Run(Checkpointer::Occasion::kClosing));
  if (parts_->store) {
    if (parts_->discard) RETURN_IF_ERROR(parts_->map_sizer->Shrink(/*at_once=*/true));
    parts_->store->ScrubIfSuspect();
    RETURN_IF_ERROR(parts_->device->Flush());  // For the root's second slot.
  }
  parts_->cleaner.FreeWhatIsReady();
  return absl::OkStatus();
}

}  // namespace alphafs
