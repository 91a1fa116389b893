// Sets the timestamps that reads and writes call for, and logs them later. In between they wait in
// UnloggedTimes. The Filesystem owns it. Thread-safe; it has no lock of its own.
#pragma once

#include <atomic>
#include <ctime>

#include "absl/status/status.h"
#include "fs/core/types.h"

namespace alphafs {

class Ftl;
class InodeTable;
class UnloggedTimes;
struct Inode;
struct OpenFile;

class TimeKeeper {
 public:
  TimeKeeper(const Ftl& ftl, InodeTable& inodes, UnloggedTimes& unlogged)
      : ftl_(ftl), inodes_(inodes), unlogged_(unlogged) {}

  // `for_directories` tells whether reading a directory may set its atime too.
  void SetAtimeMode(AtimeMode mode, bool for_directories);

  // Sets the mtime and the ctime.
  void NoteModified(OpenFile& file);
  // Sets the atime if the mode calls for that. The caller has loaded `inode` through a guard that
  // it still holds.
  void NoteRead(Ino ino, const Inode& inode);

  // The rest may take the namespace lock, so the caller must not hold it.
  void NoteRead(OpenFile& file);
  // These log unlogged times, which are then durable after the translation layer's next Sync.
  absl::Status LogTimes(Ino ino);
  absl::Status LogAllTimes();

 private:
  bool NeedsNewAtime(const Inode& inode, const timespec& now) const;

  const Ftl& ftl_;
  InodeTable& inodes_;
  UnloggedTimes& unlogged_;
  std::atomic<AtimeMode> atime_mode_ = AtimeMode::kRelative;
  std::atomic<bool> directory_atime_ = true;
};

}  // namespace alphafs
