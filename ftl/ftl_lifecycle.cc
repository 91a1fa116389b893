// Making, growing, opening and closing a volume.
#include <algorithm>
#include <cstring>
#include <ctime>
#include <utility>

#include "ftl/base/random.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/ftl.h"
#include "ftl/parts.h"

namespace alphafs {
namespace {

// A little more than small syncs log from one checkpoint to the next.
constexpr uint64_t kMaxZeroedBytes = 32 * kMiB;
constexpr std::chrono::milliseconds kCleanerPeriod{250};
constexpr std::chrono::seconds kCheckpointPeriod{1};

Uuid RandomUuid() {
  const uint64_t halves[] = {SecureRandom(), SecureRandom()};
  Uuid uuid;
  std::memcpy(uuid.data(), halves, uuid.size());
  uuid[6] = static_cast<char>((uuid[6] & 0x0f) | 0x40);  // Version 4.
  uuid[8] = static_cast<char>((uuid[8] & 0x3f) | 0x80);
  return uuid;
}

// Writes zeros to the segments that users' changes will fill first, so that small syncs find blocks
// that the host has stored before; see ZeroPadding. Returns how many bytes that was.
absl::StatusOr<uint64_t> ZeroFirstSegments(Device& device, const Geometry& geometry,
                                           const LogPosition& position, Database::Batch& batch) {
  const uint32_t count = std::min(kMaxZeroedBytes, geometry.size / 32) / geometry.segment_size;
  const Buffer zeros = Buffer::Zeros(geometry.segment_size);
  SegmentTable table(geometry, position);
  for (uint32_t i = 0; i < count; ++i) {
    const SegmentId id = i == 0 ? geometry.SegmentOf(position.heads[kUserStream])
                                : SegmentId{static_cast<uint32_t>(position.spare) + i - 1};
    RETURN_IF_ERROR(
        device.Write(Offset(geometry.Start(id)), {zeros.view().substr(0, geometry.segment_size)}));
    table.NoteZeroed(id);
  }
  table.Save(batch);
  return uint64_t{count} * geometry.segment_size;
}

}  // namespace

absl::Status Ftl::Format(const Storage& storage, const FormatOptions& options) {
  Superblock superblock{.uuid = RandomUuid(), .salt = SecureRandom(), .created = time(nullptr)};
  ASSIGN_OR_RETURN(superblock.geometry, Geometry::Choose(storage.device->size(), options.page_size,
                                                         options.segment_size, options.version));
  alphafs::Checkpoint checkpoint{.closed = true, .lifetime_bytes = 0};
  uint32_t segment = superblock.geometry.first_segment();
  for (Address& head : checkpoint.position.heads) {
    head = superblock.geometry.Start(SegmentId{segment++});
  }
  checkpoint.position.spare = SegmentId{segment};

  ASSIGN_OR_RETURN(const auto database, Database::Open(storage, Database::Mode::kCreate));
  Database::Batch batch;
  if (storage.device->first_write_is_costly()) {
    ASSIGN_OR_RETURN(
        checkpoint.lifetime_bytes,
        ZeroFirstSegments(*storage.device, superblock.geometry, checkpoint.position, batch));
  }
  batch.Put(MakeKey(kCheckpointKey), EncodeCheckpoint(superblock, checkpoint));
  RETURN_IF_ERROR(database->Commit(batch));
  return WriteSuperblock(*storage.device, superblock);
}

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
  auto device = std::make_unique<CountingDevice>(*storage.device);
  Storage counted = storage;
  counted.device = device.get();
  ASSIGN_OR_RETURN(Recovered volume, Recover(counted, options));

  FtlStats stats{.was_clean = volume.checkpoint.closed,
                 .recovered_bundles = volume.replayed_bundles,
                 .salvaged = volume.salvaged};
  std::unique_ptr<Ftl> ftl(
      new Ftl(std::make_unique<FtlParts>(std::move(device), std::move(volume), options)));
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
    : parts_(std::move(parts)), superblock_(parts_->superblock), space_(parts_->space) {}

void Ftl::StartWorkers() {
  FtlParts& parts = *parts_;
  parts.checkpoint_worker = std::make_unique<Worker>("checkpoint", kCheckpointPeriod, [&parts] {
    parts.checkpointer.RunIfNeeded(CheckpointNeed::kDue).IgnoreError();  // Health keeps the error.
    return false;
  });
  parts.cleaning_worker = std::make_unique<Worker>(
      "cleaner", kCleanerPeriod, [&parts] { return parts.cleaner.StepInBackground(); });
}

Ftl::~Ftl() = default;

absl::Status Ftl::Close() {
  parts_->cleaning_worker.reset();
  parts_->checkpoint_worker.reset();
  if (parts_->options.read_only) return absl::OkStatus();
  RETURN_IF_ERROR(parts_->checkpointer.Run(Checkpointer::Occasion::kClosing));
  parts_->cleaner.FreeWhatIsReady();
  return absl::OkStatus();
}

}  // namespace alphafs
