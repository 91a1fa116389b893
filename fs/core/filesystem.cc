#include "fs/core/filesystem.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cache/page_cache.h"
#include "fs/core/attributes.h"
#include "fs/core/files.h"
#include "fs/core/inode_table.h"
#include "fs/core/inode_usage.h"
#include "fs/core/losses.h"
#include "fs/core/names.h"
#include "fs/core/orphan_remover.h"
#include "fs/core/schema.h"
#include "fs/core/time_keeper.h"
#include "fs/core/timestamps.h"
#include "fs/core/unlogged_times.h"
#include "ftl/base/status.h"
#include "ftl/base/worker.h"
#include "ftl/format/keys.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

// How soon a change is noticed, and the least time between two checks.
constexpr std::chrono::milliseconds kCommitCheckPeriod{100};
constexpr std::chrono::milliseconds kWaitingTimesCheckPeriod{5000};
constexpr size_t kMaxTimesThatWaitForData = 1024;

void TuneAllButCache(const Tuning& tuning, Ftl& ftl, TimeKeeper& times) {
  ftl.SetCodec(tuning.codec);
  ftl.SetPatching(tuning.patches);
  ftl.SetDiscard(tuning.discard);
  times.SetAtimeMode(tuning.atime, tuning.directory_atime);
}

}  // namespace

absl::Status Filesystem::Format(const Storage& storage, const FormatOptions& options,
                                const Caller& owner) {
  RETURN_IF_ERROR(Ftl::Format(storage, options));
  ASSIGN_OR_RETURN(const std::unique_ptr<Ftl> ftl, Ftl::Open(storage, {.background = false}));
  const timespec now = Now();
  Transaction transaction;
  transaction.Put(KeyOf(kInodeKey, kRootIno), EncodeInode({.mode = S_IFDIR | 0755,
                                                           .uid = owner.uid,
                                                           .gid = owner.gid,
                                                           .links = 2,
                                                           .parent = kRootIno,
                                                           .atime = now,
                                                           .mtime = now,
                                                           .ctime = now,
                                                           .birth = now}));
  transaction.Put(MakeKey(kTotalsKey),
                  EncodeTotals({.next_ino = static_cast<uint64_t>(kRootIno) + 1, .inodes = 1}));
  RETURN_IF_ERROR(ftl->Commit(transaction));
  return ftl->Close();
}

absl::StatusOr<std::unique_ptr<Filesystem>> Filesystem::Open(std::unique_ptr<Ftl> ftl,
                                                             const Tuning& tuning,
                                                             bool background) {
  std::unique_ptr<Filesystem> filesystem(new Filesystem(std::move(ftl), tuning, background));
  RETURN_IF_ERROR(filesystem->inodes_->Start());
  RETURN_IF_ERROR(filesystem->RemoveOrphansIfWritable());
  if (background) {
    filesystem->committer_ = std::make_unique<Worker>(
        "commit", [self = filesystem.get()] { return self->CommitIfDue(); });
    filesystem->committer_->Watch(filesystem->ftl_->changes(), kCommitCheckPeriod);
    filesystem->committer_->Watch(filesystem->unlogged_times_->additions(), kCommitCheckPeriod);
    filesystem->committer_->Wake();  // For the removal of orphans.
  }
  return filesystem;
}

Filesystem::Filesystem(std::unique_ptr<Ftl> ftl, const Tuning& tuning, bool background)
    : ftl_(std::move(ftl)),
      cache_(std::make_unique<PageCache>(*ftl_, tuning.cache, background)),
      unlogged_times_(std::make_unique<UnloggedTimes>()),
      usage_(std::make_unique<InodeUsage>()),
      inodes_(std::make_unique<InodeTable>(*ftl_, *cache_, *unlogged_times_, *usage_)),
      times_(std::make_unique<TimeKeeper>(*ftl_, *inodes_, *unlogged_times_)),
      orphans_(std::make_unique<OrphanRemover>(*cache_, *inodes_, *usage_)),
      names_(std::make_unique<Names>(*cache_, *inodes_, *usage_, *orphans_, *times_)),
      losses_(std::make_unique<Losses>(*names_)),
      files_(std::make_unique<Files>(*ftl_, *cache_, *usage_, *orphans_, *times_, *losses_)),
      attributes_(std::make_unique<Attributes>(*inodes_, *files_)),
      max_unlogged_times_(tuning.max_unlogged_times),
      commit_deadline_(tuning.commit) {
  TuneAllButCache(tuning, *ftl_, *times_);
  cache_->SetDeadlineHook([this] { times_->LogAllTimes().IgnoreError(); });
}

Filesystem::~Filesystem() { cache_->SetDeadlineHook({}); }

absl::Status Filesystem::RemoveOrphansIfWritable() {
  return ftl_->CheckWritable().ok() ? orphans_->RemoveAll() : absl::OkStatus();
}

absl::Status Filesystem::Close() {
  committer_.reset();
  cache_->SetDeadlineHook({});
  absl::Status status = times_->LogAllTimes();
  if (status.ok()) status = RemoveOrphansIfWritable();
  // Whatever else goes wrong, the data that was accepted is written.
  status.Update(cache_->PlaceAll());
  for (const auto& [ino, bytes] : cache_->HeldFiles()) losses_->NoteLost(ino, bytes, Error(ENOSPC));
  status.Update(ftl_->Close());
  if (!status.ok() || losses_->lost_bytes() == 0) return status;
  return Error(EIO, absl::StrCat(HumanSize(losses_->lost_bytes()), " of written data was lost"),
               "the log names the files");
}

struct statvfs Filesystem::StatFs() {
  usage_->AwaitRemovals();
  const uint64_t capacity = ftl_->geometry().capacity();
  struct statvfs result{};
  result.f_bsize = result.f_frsize = ftl_->geometry().page_size;
  result.f_blocks = capacity / result.f_frsize;
  result.f_bfree = result.f_bavail =
      (capacity - std::min(capacity, ftl_->used_bytes())) / result.f_frsize;
  result.f_files = inodes_->max_count();
  result.f_ffree = result.f_favail = result.f_files - std::min(result.f_files, inodes_->count());
  result.f_namemax = kMaxNameLength;
  return result;
}

absl::Status Filesystem::SyncAll() {
  absl::Status status = times_->LogAllTimes();
  status.Update(cache_->FlushAll());
  status.Update(ftl_->Sync());
  return status;
}

absl::StatusOr<std::unique_ptr<Device>> Filesystem::BeginBackup() {
  if (!ftl_->geometry().holds_map()) return NeedsFormat2();
  // Writers wait only for the pages that they dirty during this first flush.
  RETURN_IF_ERROR(SyncAll());
  std::unique_ptr<Device> source;
  RETURN_IF_ERROR(cache_->WhileWritesWait([&] {
    RETURN_IF_ERROR(times_->LogAllTimes());
    RETURN_IF_ERROR(cache_->FlushAll());
    ASSIGN_OR_RETURN(source, ftl_->BeginBackup());
    return absl::OkStatus();
  }));
  return source;
}

absl::Status Filesystem::DropCache() {
  absl::Status status = times_->LogAllTimes();
  status.Update(cache_->FlushAndEvictAll());
  status.Update(ftl_->Sync());  // Also so that no page is read from the writer's queue.
  return status;
}

absl::StatusOr<uint64_t> Filesystem::Trim(Extent range, uint64_t min_bytes) {
  usage_->AwaitRemovals();
  return ftl_->Trim(range, min_bytes);
}

void Filesystem::Retune(const Tuning& tuning) {
  TuneAllButCache(tuning, *ftl_, *times_);
  cache_->Reconfigure(tuning.cache);
  max_unlogged_times_ = tuning.max_unlogged_times;
  MutexLock lock(mutex_);
  commit_deadline_ = tuning.commit;
  if (committer_) committer_->Wake();
}

void Filesystem::SetObserver(RequestObserver* observer) { cache_->SetObserver(observer); }

FilesystemStats Filesystem::Stats() {
  return {.ftl = ftl_->Stats(),
          .cache = cache_->Stats(),
          .inodes = inodes_->count(),
          .open_files = usage_->open_files(),
          .lost_bytes = losses_->lost_bytes(),
          .written_bytes = files_->written_bytes()};
}

Clock::time_point Filesystem::CommitIfDue() {
  if (!ftl_->CheckWritable().ok()) return kNever;
  // Errors are ignored here: a failure turns the volume read-only, and the next fsync reports it.
  if (unlogged_times_->size() > max_unlogged_times_) times_->LogAllTimes().IgnoreError();
  if (!IsCommitDue(/*changed=*/ftl_->NeedsSync() || HasTimesToCommit())) return NextCommitCheck();
  times_->LogAllTimes().IgnoreError();
  ftl_->Sync().IgnoreError();
  return Clock::now() + kCommitCheckPeriod;
}

Clock::time_point Filesystem::NextCommitCheck() {
  const bool times_wait = unlogged_times_->size() > 0;
  const Clock::time_point now = Clock::now();
  MutexLock lock(mutex_);
  if (changed_since_) {
    return std::max(*changed_since_ + commit_deadline_ - 2 * kCommitCheckPeriod,
                    now + kCommitCheckPeriod);
  }
  // Such times wait for pages, whose logging is a change. But the cache may count them as dirty for
  // a moment longer.
  if (!times_wait || commit_deadline_.count() == 0) return kNever;
  return now + std::clamp(commit_deadline_, kCommitCheckPeriod, kWaitingTimesCheckPeriod);
}

bool Filesystem::HasTimesToCommit() {
  // Asking about each of many inodes, at every check, would cost more than the commit.
  if (unlogged_times_->size() > kMaxTimesThatWaitForData) return true;
  return !std::ranges::all_of(unlogged_times_->Inodes(),
                              [&](Ino ino) { return cache_->AwaitsDeadline(ino); });
}

bool Filesystem::IsCommitDue(bool changed) {
  MutexLock lock(mutex_);
  if (!changed || commit_deadline_.count() == 0) {
    changed_since_.reset();
    return false;
  }
  if (!changed_since_) changed_since_ = Clock::now();
  // The change may have been made one period before it was noticed, and the commit gets another
  // period to finish.
  if (Clock::now() + 2 * kCommitCheckPeriod < *changed_since_ + commit_deadline_) return false;
  changed_since_ = Clock::now();
  return true;
}

}  // namespace alphafs
