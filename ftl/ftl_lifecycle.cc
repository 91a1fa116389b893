// Making, growing, opening and closing a volume.
#include <cstring>
#include <ctime>
#include <utility>

#include "absl/strings/str_cat.h"
#include "ftl/base/random.h"
#include "ftl/base/status.h"
#include "ftl/base/worker.h"
#include "ftl/checkpointer.h"
#include "ftl/cleaner.h"
#include "ftl/format/keys.h"
#include "ftl/ftl.h"
#include "ftl/recovery.h"

namespace alphafs {
namespace {

constexpr std::chrono::milliseconds kCleanerPeriod{250};

Uuid RandomUuid() {
  const uint64_t halves[] = {SecureRandom(), SecureRandom()};
  Uuid uuid;
  std::memcpy(uuid.data(), halves, uuid.size());
  uuid[6] = static_cast<char>((uuid[6] & 0x0f) | 0x40);  // Version 4.
  uuid[8] = static_cast<char>((uuid[8] & 0x3f) | 0x80);
  return uuid;
}

}  // namespace

absl::Status Ftl::Format(const Storage& storage, const FormatOptions& options) {
  Superblock superblock{.uuid = RandomUuid(), .salt = SecureRandom(), .created = time(nullptr)};
  ASSIGN_OR_RETURN(superblock.geometry, Geometry::Choose(storage.device->size(), options.page_size,
                                                         options.segment_size));
  alphafs::Checkpoint checkpoint{.closed = true};
  uint32_t segment = superblock.geometry.first_segment();
  for (Address& head : checkpoint.position.heads) {
    head = superblock.geometry.Start(SegmentId{segment++});
  }
  checkpoint.position.spare = SegmentId{segment};

  ASSIGN_OR_RETURN(const auto database, Database::Open(storage, Database::Mode::kCreate));
  Database::Batch batch;
  batch.Put(MakeKey(kCheckpointKey), EncodeCheckpoint(superblock, checkpoint));
  RETURN_IF_ERROR(database->Commit(batch));
  return WriteSuperblock(*storage.device, superblock);
}

absl::Status Ftl::Grow(const Storage& storage) {
  ASSIGN_OR_RETURN(Superblock superblock, ReadUsableSuperblock(*storage.device, /*to_write=*/true));
  Geometry& geometry = superblock.geometry;
  ASSIGN_OR_RETURN(geometry, Geometry::Choose(storage.device->size(), geometry.page_size,
                                              geometry.segment_size));
  // A killed process may have left one copy of the superblock in a cache.
  RETURN_IF_ERROR(storage.device->Flush());
  // Segments that the map says nothing of are free, so the superblock is all there is to change.
  return WriteSuperblock(*storage.device, superblock);
}

absl::StatusOr<std::unique_ptr<Ftl>> Ftl::Open(const Storage& storage, const OpenOptions& options) {
  const Clock::time_point start = Clock::now();
  ASSIGN_OR_RETURN(Recovered volume, Recover(storage, options));
  std::unique_ptr<Ftl> ftl(new Ftl(std::make_unique<Journal>(std::move(volume), options)));
  if (!options.read_only) {
    RETURN_IF_ERROR(ftl->checkpointer_->Run(Checkpointer::Occasion::kOpening));
    if (options.background) ftl->StartWorkers();
  }
  Journal& journal = *ftl->journal_;
  MutexLock lock(journal.mutex());
  ftl->used_bytes_ = journal.state().charged_bytes();
  journal.counters().recovery_seconds = std::chrono::duration<double>(Clock::now() - start).count();
  return ftl;
}

Ftl::Ftl(std::unique_ptr<Journal> journal)
    : journal_(std::move(journal)),
      checkpointer_(std::make_unique<Checkpointer>(*journal_)),
      cleaner_(std::make_unique<Cleaner>(*journal_, *checkpointer_)),
      capacity_(journal_->geometry().capacity()),
      reserve_(journal_->geometry().reserve()) {}

void Ftl::StartWorkers() {
  checkpoint_worker_ = std::make_unique<Worker>("checkpoint", std::chrono::seconds(1), [this] {
    checkpointer_->RunIfAtLeast(Checkpointer::Urgency::kDue).IgnoreError();  // Health has it.
    return false;
  });
  cleaning_worker_ = std::make_unique<Worker>("cleaner", kCleanerPeriod,
                                              [this] { return cleaner_->StepInBackground(); });
}

Ftl::~Ftl() = default;

absl::Status Ftl::Close() {
  cleaning_worker_.reset();
  checkpoint_worker_.reset();
  if (journal_->options().read_only) return absl::OkStatus();
  RETURN_IF_ERROR(checkpointer_->Run(Checkpointer::Occasion::kClosing));
  cleaner_->FreeWhatIsReady();
  return absl::OkStatus();
}

}  // namespace alphafs
