// The contents of regular files. The Filesystem owns it.
//
// Thread-safe. A call takes OpenFile::contents and hands the work to the PageCache, so the reads
// and changes of one file are atomic towards each other. What a protected file allows depends on
// how it was opened, so that is for the caller to check.
#pragma once

#include <atomic>
#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "cache/page_cache.h"
#include "fs/core/open_file.h"
#include "fs/core/types.h"

namespace alphafs {

class Ftl;
class InodeUsage;
class Losses;
class OrphanRemover;
class TimeKeeper;

// Whether a write sets the modification time. A kernel that buffers writes keeps that time itself.
enum class Stamp : bool { kNo, kYes };

class Files {
 public:
  Files(Ftl& ftl, PageCache& cache, InodeUsage& usage, OrphanRemover& orphans, TimeKeeper& times,
        Losses& losses)
      : ftl_(ftl),
        cache_(cache),
        usage_(usage),
        orphans_(orphans),
        times_(times),
        losses_(losses) {}

  // Each Open needs one Close. The file's pages count for the `tenant` that opens it first.
  absl::StatusOr<OpenFile*> Open(Ino ino, absl::string_view tenant = "");
  void Close(OpenFile& file);
  // To be called before a writer's Close. If the file was truncated to nothing and has been written
  // again, this logs the new contents, so that a crash does not keep the truncation alone.
  void LogIfRewritten(OpenFile& file);
  // Whether LogIfRewritten may have work to do for some open file.
  bool AnyOpenFileWasEmptied() const;

  // Calls `sink` once, unless the read fails. `sets_atime` is false for O_NOATIME.
  absl::Status Read(OpenFile& file, uint64_t offset, size_t bytes, PageCache::Sink sink,
                    bool sets_atime = true);
  absl::StatusOr<std::string> ReadString(OpenFile& file, uint64_t offset, size_t bytes,
                                         bool sets_atime = true);
  // `whence` is SEEK_DATA or SEEK_HOLE.
  absl::StatusOr<uint64_t> Seek(OpenFile& file, uint64_t offset, int whence);
  // The size includes the cache's dirty pages.
  absl::StatusOr<uint64_t> SizeOf(Ino ino);

  // Returns how many bytes were written. They are fewer than given only where the space or the
  // largest file size runs out.
  absl::StatusOr<size_t> Write(OpenFile& file, uint64_t offset, absl::string_view bytes,
                               Stamp stamp = Stamp::kYes, Claim claim = Claim::kNewData);
  // For bytes that the kernel has already accepted from a program. Fails unless all of them have a
  // place on the volume, and tells Losses of those that are then held in memory or lost.
  absl::Status WriteAccepted(OpenFile& file, uint64_t offset, absl::string_view bytes, Stamp stamp);
  // Returns how many bytes were copied. The copy is atomic a megabyte at a time.
  absl::StatusOr<size_t> Copy(OpenFile& from, uint64_t from_offset, OpenFile& to,
                              uint64_t to_offset, size_t bytes);
  // `mode` is that of fallocate(2).
  absl::Status Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t bytes);
  // The part of Attributes::Set that concerns the contents. It sets no times.
  absl::Status Truncate(OpenFile& file, uint64_t old_size, uint64_t new_size);

  // Makes durable the inode's data and times, and every change to the namespace so far. For any
  // kind of inode.
  absl::Status Sync(Ino ino);
  // The same without the times that reads and writes have set.
  absl::Status SyncData(Ino ino);

  // Logs the file's data, so that a crash keeps no later change without them.
  absl::Status LogContents(Ino ino);

  // What a write to the range would add to the space in use.
  absl::StatusOr<SpaceNeeded> SpaceFor(OpenFile& file, uint64_t offset, uint64_t bytes);
  // Whether some deleted file still takes space, because it is or seems to be in use.
  bool HasOrphans() const;
  // Gets back the space of files that are being removed, and what dirty pages save by compression.
  // Returns false if neither could have freed any.
  bool ReclaimSpace();

  // The bytes that Write has accepted.
  uint64_t written_bytes() const { return written_bytes_; }

 private:
  absl::StatusOr<size_t> WriteLocked(OpenFile& file, uint64_t offset, absl::string_view bytes,
                                     Claim claim) ABSL_EXCLUSIVE_LOCKS_REQUIRED(file.contents);
  absl::Status AllocateLocked(OpenFile& file, int mode, uint64_t offset, uint64_t bytes)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(file.contents);

  Ftl& ftl_;
  PageCache& cache_;
  InodeUsage& usage_;
  OrphanRemover& orphans_;
  TimeKeeper& times_;
  Losses& losses_;
  std::atomic<uint64_t> written_bytes_ = 0;
};

}  // namespace alphafs
