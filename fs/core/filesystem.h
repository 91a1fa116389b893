// An open volume as a filesystem, without FUSE. The mount command or a test owns it. Thread-safe.
//
// It builds and owns the parts below, hands each the ones that it needs, and runs the *commit
// deadline*: the longest that a change to the namespace waits before it is made durable. No
// operation checks permissions, which is the kernel's job.
//
//   Names, Attributes, Files    The operations. Files takes OpenFile::contents, a file's lock.
//   Losses                      Written pages that a full or failed volume could not take.
//   OrphanRemover, TimeKeeper   Deferred changes: removing deleted inodes, and logging timestamps.
//   InodeTable                  The namespace and its lock, which a ReadView or an Update holds.
//   InodeUsage, UnloggedTimes   What is known of inodes in memory only, each under its own lock.
//   PageCache, Ftl              The layers beneath.
#pragma once

#include <sys/statvfs.h>

#include <atomic>
#include <chrono>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "cache/options.h"
#include "fs/core/types.h"
#include "ftl/base/mutex.h"
#include "ftl/device/device.h"
#include "ftl/options.h"

namespace alphafs {

class Attributes;
class Files;
class Ftl;
class InodeTable;
class InodeUsage;
class Losses;
class Names;
class OrphanRemover;
class PageCache;
class TimeKeeper;
class UnloggedTimes;
class Worker;

// The settings that can change while the volume is in use.
struct Tuning {
  CacheConfig cache;
  // The commit deadline, or 0 for none.
  std::chrono::milliseconds commit = std::chrono::seconds(5);
  Codec codec = Codec::kNone;
  bool patches = true;  // Whether small syncs log only what has changed.
  bool discard = false;
  AtimeMode atime = AtimeMode::kRelative;
  bool directory_atime = true;  // Whether `atime` covers directories too.
  // Bounds the memory of unlogged times, even if there is no commit deadline.
  size_t max_unlogged_times = 32768;
};

struct FilesystemStats {
  FtlStats ftl;
  CacheStats cache;
  uint64_t inodes = 0;
  uint64_t open_files = 0;
  uint64_t lost_bytes = 0;
  uint64_t written_bytes = 0;  // By programs.
};

class Filesystem {
 public:
  // Makes a volume that holds an empty root directory, which belongs to `owner`.
  static absl::Status Format(const Storage& storage, const FormatOptions& options,
                             const Caller& owner);
  // Takes over an open translation layer, and removes the files that a crash left without a name.
  // Without `background` there are no threads, and so no deadlines and no read-ahead.
  static absl::StatusOr<std::unique_ptr<Filesystem>> Open(std::unique_ptr<Ftl> ftl,
                                                          const Tuning& tuning,
                                                          bool background = true);

  // Without Close before it, this leaves the volume as a killed process would.
  ~Filesystem();
  // Removes all orphans and makes everything durable. No operation may run during or after it.
  // Fails if any written page has been lost since Open.
  absl::Status Close();

  Names& names() { return *names_; }
  Attributes& attributes() { return *attributes_; }
  Files& files() { return *files_; }
  Losses& losses() { return *losses_; }
  // For tests and the command line, and for handing the layer to a class that is being built.
  Ftl& ftl() { return *ftl_; }

  struct statvfs StatFs();
  // Makes everything durable.
  absl::Status SyncAll();
  // A view of the volume with every write up to one instant, and none after; see BackupSource.
  absl::StatusOr<std::unique_ptr<Device>> BeginBackup();
  // Writes out the dirty pages and empties the cache.
  absl::Status DropCache();
  // See Ftl::Trim. The space of files that are being removed is included.
  absl::StatusOr<uint64_t> Trim(Extent range, uint64_t min_bytes);

  void Retune(const Tuning& tuning);
  // Sets the observer of the cache's requests, or null for none. The old observer is not called
  // once this returns.
  void SetObserver(RequestObserver* observer);
  FilesystemStats Stats();

 private:
  Filesystem(std::unique_ptr<Ftl> ftl, const Tuning& tuning, bool background);
  absl::Status RemoveOrphansIfWritable();
  // The job of `committer_`. Returns when to run again if nothing changes.
  Clock::time_point CommitIfDue() ABSL_LOCKS_EXCLUDED(mutex_);
  // Whether any unlogged time calls for a commit. Those of a file with dirty pages do not: they
  // become durable with the pages, which saves a write to the device at each commit.
  bool HasTimesToCommit();
  // Advances the commit deadline, given whether there are changes that are not durable yet.
  bool IsCommitDue(bool changed) ABSL_LOCKS_EXCLUDED(mutex_);
  Clock::time_point NextCommitCheck() ABSL_LOCKS_EXCLUDED(mutex_);

  const std::unique_ptr<Ftl> ftl_;
  const std::unique_ptr<PageCache> cache_;
  const std::unique_ptr<UnloggedTimes> unlogged_times_;
  const std::unique_ptr<InodeUsage> usage_;
  const std::unique_ptr<InodeTable> inodes_;
  const std::unique_ptr<TimeKeeper> times_;
  const std::unique_ptr<OrphanRemover> orphans_;
  const std::unique_ptr<Names> names_;
  const std::unique_ptr<Losses> losses_;
  const std::unique_ptr<Files> files_;
  const std::unique_ptr<Attributes> attributes_;

  std::atomic<size_t> max_unlogged_times_;
  Mutex mutex_;
  std::chrono::milliseconds commit_deadline_ ABSL_GUARDED_BY(mutex_){};
  // When the oldest change that may not be durable was noticed.
  std::optional<Clock::time_point> changed_since_ ABSL_GUARDED_BY(mutex_);

  std::unique_ptr<Worker> committer_;  // Declared last, so that its thread ends first.
};

}  // namespace alphafs
