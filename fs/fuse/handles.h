// The files that programs have open. A handle does not change between open and release, so threads
// may share it.
#pragma once

#include <fcntl.h>
#include <fuse_lowlevel.h>

#include <memory>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "fs/core/open_file.h"
#include "ftl/base/mutex.h"
#include "ftl/device/device.h"

namespace alphafs {

// A handle of a *stored* file, which is a regular file of the volume.
struct StoredHandle {
  OpenFile& file;
  int flags = 0;        // As given to open(2).
  bool direct = false;  // Reads and writes bypass the kernel's cache, as kernel_cache=off asks.
  bool can_dirty_kernel_pages = false;  // If so, KernelPages tracks the file.

  bool writable() const { return (flags & O_ACCMODE) != O_RDONLY; }
  bool appends() const { return (flags & O_APPEND) != 0; }
  bool read_write() const { return (flags & O_ACCMODE) == O_RDWR; }
};

// A handle of a *control* file, which is one of those in .alphafs.
struct ControlHandle {
  std::string snapshot;            // What reads return: the file's contents when it was opened.
  std::unique_ptr<Device> backup;  // In its place, for the file `backup`.
};

// What one open(2) gives a program.
struct Handle {
  std::variant<StoredHandle, ControlHandle> kind;
  pid_t flusher_thread = 0;  // Not 0 if this is a marker, opened by that thread of KernelFlusher.

  bool is_control() const { return std::holds_alternative<ControlHandle>(kind); }
  // Each of these requires a handle of its kind.
  const StoredHandle& stored() const { return std::get<StoredHandle>(kind); }
  const ControlHandle& control() const { return std::get<ControlHandle>(kind); }
};

// The handle that a request about an open file names. Directories have none.
inline const Handle& HandleOf(const fuse_file_info* info) {
  return *reinterpret_cast<const Handle*>(info->fh);
}

// Owns the handles, since the kernel may never release those that are open when it unmounts. The
// MountContext owns it. Thread-safe.
class Handles {
 public:
  // Makes `info` name the handle.
  void Add(Handle handle, fuse_file_info& info) {
    auto owned = std::make_unique<Handle>(std::move(handle));
    const Handle* address = owned.get();
    info.fh = reinterpret_cast<uint64_t>(address);
    MutexLock lock(mutex_);
    handles_[address] = std::move(owned);
  }

  // Removes the handle that `info` names.
  Handle Take(const fuse_file_info& info) {
    MutexLock lock(mutex_);
    return std::move(*handles_.extract(&HandleOf(&info)).mapped());
  }

  // The stored files that have a handle for which `wanted` holds, once for each such handle.
  std::vector<Ino> FilesWith(absl::FunctionRef<bool(const StoredHandle&)> wanted) const {
    MutexLock lock(mutex_);
    std::vector<Ino> files;
    for (const auto& [address, handle] : handles_) {
      if (handle->is_control() || !wanted(handle->stored())) continue;
      files.push_back(handle->stored().file.ino);
    }
    return files;
  }

 private:
  mutable Mutex mutex_;
  absl::flat_hash_map<const Handle*, std::unique_ptr<Handle>> handles_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
