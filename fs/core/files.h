// The contents of regular files. Thread-safe; each call is atomic towards the others.
#pragma once

#include <cstdint>

#include "absl/status/statusor.h"
#include "cache/page_cache.h"
#include "fs/core/types.h"

namespace alphafs {

class InodeTable;
class Losses;
struct OpenFile;

// Whether a write sets the modification time. A kernel that buffers writes keeps that time itself.
enum class Stamp : bool { kNo, kYes };

class Files {
 public:
  Files(InodeTable& inodes, Losses& losses) : inodes_(inodes), losses_(losses) {}

  // Each Open needs one Close. The file's pages count for the `tenant` that opens it first.
  absl::StatusOr<OpenFile*> Open(Ino ino, absl::string_view tenant = "");
  void Close(OpenFile& file);
  // To be called before the Close of a writer. If the file was emptied and has been written again,
  // this logs the new contents, so that a crash does not keep the truncation alone.
  void FinishWriting(OpenFile& file);
  // Whether FinishWriting may have work to do for some open file.
  bool AwaitsFinish();

  // Calls `sink` once, unless it fails. `sets_atime` is false for O_NOATIME.
  absl::Status Read(OpenFile& file, uint64_t offset, size_t bytes, PageCache::Sink sink,
                    bool sets_atime = true);
  absl::StatusOr<std::string> ReadString(OpenFile& file, uint64_t offset, size_t bytes,
                                         bool sets_atime = true);
  // Fewer bytes than asked only where space or the largest file size runs out.
  absl::StatusOr<size_t> Write(OpenFile& file, uint64_t offset, absl::string_view bytes,
                               Stamp stamp = Stamp::kYes, Claim claim = Claim::kNewData);
  // For bytes that the kernel has already accepted from a program. It fails unless all of them have
  // a place on the volume, and tells Losses of those that are then held in memory or lost.
  absl::Status WriteAccepted(OpenFile& file, uint64_t offset, absl::string_view bytes, Stamp stamp);
  absl::StatusOr<SpaceNeeded> SpaceFor(OpenFile& file, uint64_t offset, uint64_t bytes);
  // With the dirty pages.
  absl::StatusOr<FileRecord> Extent(Ino ino);
  // Whether some deleted file still takes space, because it is or seems to be in use.
  bool HasOrphans();
  // Gets back the space of files that are being removed, and what dirty pages save by compression.
  // Returns false if there was none to expect.
  bool ReclaimSpace();
  // Atomic a megabyte at a time.
  absl::StatusOr<size_t> Copy(OpenFile& from, uint64_t from_offset, OpenFile& to,
                              uint64_t to_offset, size_t bytes);
  // `mode` is that of fallocate(2).
  absl::Status Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t bytes);
  // `whence` is SEEK_DATA or SEEK_HOLE.
  absl::StatusOr<uint64_t> Seek(OpenFile& file, uint64_t offset, int whence);

  // Makes durable the inode's data and times, and every change to the namespace so far. For any
  // kind of inode.
  absl::Status Sync(Ino ino);
  // The same without the times that reads and writes have set.
  absl::Status SyncData(Ino ino);

 private:
  absl::Status AllocateLocked(OpenFile& file, int mode, uint64_t offset, uint64_t bytes);

  InodeTable& inodes_;
  Losses& losses_;
};

}  // namespace alphafs
