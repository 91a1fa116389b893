// Names the *tenant* of a file that is being opened: the user, cgroup or top-level directory whose
// share of the cache the file's pages count for. The MountContext owns it. Thread-safe.
#pragma once

#include <sys/types.h>

#include <string>

#include "absl/container/flat_hash_map.h"
#include "fs/control/options.h"
#include "fs/core/names.h"
#include "ftl/base/mutex.h"

namespace alphafs {

class TenantNames {
 public:
  explicit TenantNames(Names& names) : names_(names) {}

  // `uid` and `pid` are those of the program that opens `file`.
  std::string TenantOf(TenantKey key, Ino file, uid_t uid, pid_t pid);
  // To be called when a name in the root directory has changed.
  void ForgetDirectories();

 private:
  std::string NameOfTopDirectory(Ino top) ABSL_LOCKS_EXCLUDED(mutex_);

  Names& names_;

  Mutex mutex_;  // Held while the root directory is listed.
  // The names of top-level directories, as finding one takes such a listing.
  absl::flat_hash_map<Ino, std::string> directories_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
