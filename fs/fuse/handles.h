// The files that programs have open. Thread-safe.
#pragma once

#include <fcntl.h>

#include <memory>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "fs/core/open_file.h"
#include "ftl/base/mutex.h"

namespace alphafs {

// What open(2) gives a program: a regular file, or one snapshot of a control file.
struct Handle {
  OpenFile* file = nullptr;
  std::string snapshot;
  int flags = 0;  // As given to open(2).
  bool direct = false;
  bool can_dirty_kernel_pages = false;
  pid_t marker_of = 0;  // The KernelFlusher's thread, if that opened it.

  bool writable() const { return (flags & O_ACCMODE) != O_RDONLY; }
  bool read_write() const { return (flags & O_ACCMODE) == O_RDWR; }
};

// It owns the handles, as the kernel may never release those that are open when it unmounts.
class Handles {
 public:
  Handle& Add(Handle handle) {
    auto owned = std::make_unique<Handle>(std::move(handle));
    Handle& added = *owned;
    MutexLock lock(mutex_);
    handles_[&added] = std::move(owned);
    return added;
  }

  Handle Take(Handle& handle) {
    MutexLock lock(mutex_);
    return std::move(*handles_.extract(&handle).mapped());
  }

  // The regular files that have a handle for which `wanted` holds, once for each such handle.
  std::vector<Ino> FilesWith(absl::FunctionRef<bool(const Handle&)> wanted) {
    MutexLock lock(mutex_);
    std::vector<Ino> files;
    for (const auto& [address, handle] : handles_) {
      if (handle->file != nullptr && wanted(*handle)) files.push_back(handle->file->ino);
    }
    return files;
  }

 private:
  Mutex mutex_;
  absl::flat_hash_map<Handle*, std::unique_ptr<Handle>> handles_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
