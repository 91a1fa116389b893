// The timestamps that reads and writes have set, and that are not in the log yet. The Filesystem
// owns it. Thread-safe; it does no I/O.
//
// Logging the inode at each read and write would be slow, so the times wait here. Loading an inode
// applies them, and the next Update of that inode therefore logs them. TimeKeeper decides when they
// are set, and logs them if no other change does.
#pragma once

#include <cstddef>
#include <ctime>
#include <optional>
#include <vector>

#include "absl/container/btree_map.h"
#include "ftl/base/mutex.h"
#include "ftl/base/page_id.h"
#include "ftl/base/worker.h"

namespace alphafs {

class UnloggedTimes {
 public:
  struct Times {
    std::optional<timespec> atime;
    std::optional<timespec> mtime;  // It also raises the ctime.
  };

  void SetAtime(Ino ino, const timespec& time);
  void SetMtimeToNow(Ino ino);

  Times Of(Ino ino) const;
  bool Has(Ino ino) const;
  std::vector<Ino> Inodes() const;
  size_t size() const;
  // Raised when an inode gets a time and had none.
  ChangeSignal& additions() { return additions_; }

  // Forgets the times that an Update has `logged`. Any that were set since then stay.
  void NoteLogged(Ino ino, const Times& logged);
  void NoteErased(Ino ino);

 private:
  Times& FindOrAdd(Ino ino) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  ChangeSignal additions_;
  mutable Mutex mutex_;
  absl::btree_map<Ino, Times> times_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
