// The inodes: reading them, changing them, and knowing when one without a name can go.
//
// Inodes are not cached here; the kernel and the translation layer do that. Only the timestamps
// that reads and writes produce wait in memory, to be logged with the next commit. Thread-safe.
#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string>

#include "absl/container/btree_map.h"
#include "absl/container/btree_set.h"
#include "absl/status/statusor.h"
#include "cache/page_cache.h"
#include "fs/core/open_file.h"
#include "fs/core/reference_counts.h"
#include "fs/core/schema.h"
#include "ftl/base/mutex.h"
#include "ftl/ftl.h"

namespace alphafs {

class InodeTable {
 public:
  InodeTable(Ftl& ftl, PageCache& cache) : ftl_(ftl), cache_(cache) {}

  // Reads the totals, and removes the orphans that the last mount left.
  absl::Status Start();
  // Logs the waiting timestamps and removes all orphans, whoever still refers to them.
  absl::Status Stop();

  Ftl& ftl() { return ftl_; }
  PageCache& cache() { return cache_; }

  // The namespace lock: shared to read inodes, entries and extended attributes, and held alone by
  // an Update. No method takes it unless it says so.
  SharedMutex& mutex() { return mutex_; }

  absl::StatusOr<Inode> Load(Ino ino);
  absl::StatusOr<Stat> StatOf(Ino ino, const Inode& inode);
  uint64_t count() const { return count_; }
  uint64_t most_inodes() const;

  void set_atime_mode(AtimeMode mode) { atime_mode_ = mode; }
  void set_directory_atime(bool on) { directory_atime_ = on; }
  void NoteModified(OpenFile& file);
  void NoteRead(Ino ino, const Inode& inode);
  // These three take the namespace lock if they need it.
  void NoteRead(OpenFile& file);
  absl::Status LogTimes(Ino ino);
  absl::Status LogAllTimes();
  size_t unlogged_times();

  // An inode outlives its last name for as long as it has references or is open. Forget and Close
  // then remove it, and take the namespace lock for that.
  void AddReference(Ino ino);
  void Forget(Ino ino, uint64_t references);
  absl::StatusOr<OpenFile*> Open(Ino ino, absl::string_view tenant);
  void Close(OpenFile& file);
  size_t open_files();
  // Returns once the removals under way have given back their space; false if there were none.
  bool AwaitRemovals();
  bool has_orphans();

  // Remembers, for as long as the inode is in use, that a truncation has taken all its contents.
  void NoteEmptied(Ino ino);
  bool WasEmptied(Ino ino);
  void ForgetEmptied(Ino ino);
  bool AnyOpenFileWasEmptied();

 private:
  friend class Update;

  struct Times {
    std::optional<timespec> modified;
    std::optional<timespec> read;
  };

  absl::StatusOr<Inode> Load(Ino ino, Times& applied);
  // Takes note of a committed inode, which has the times `applied`.
  void Saved(Ino ino, const Inode& inode, const Times& applied);
  bool WantsAtime(const Inode& inode, const timespec& now) const;
  void RemoveIfUnused(Ino ino);
  absl::Status Remove(Ino ino);
  absl::Status RemoveAllOrphans();

  Ftl& ftl_;
  PageCache& cache_;
  std::atomic<AtimeMode> atime_mode_ = AtimeMode::kRelative;
  std::atomic<bool> directory_atime_ = true;

  SharedMutex mutex_;
  uint64_t next_ino_ = 0;  // Guarded by `mutex_`.
  std::atomic<uint64_t> count_ = 0;

  Mutex use_mutex_;
  CondVar removed_;
  ReferenceCounts references_ ABSL_GUARDED_BY(use_mutex_);
  absl::btree_map<Ino, std::unique_ptr<OpenFile>> open_ ABSL_GUARDED_BY(use_mutex_);
  absl::btree_map<Ino, Times> times_ ABSL_GUARDED_BY(use_mutex_);
  absl::btree_set<Ino> orphans_ ABSL_GUARDED_BY(use_mutex_);
  absl::btree_set<Ino> removing_ ABSL_GUARDED_BY(use_mutex_);
  absl::btree_set<Ino> emptied_ ABSL_GUARDED_BY(use_mutex_);
};

}  // namespace alphafs
