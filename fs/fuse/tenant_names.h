// Says whose share of the cache a file that is being opened counts for. Thread-safe.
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

  std::string Of(TenantKey key, Ino file, uid_t uid, pid_t pid);
  // To be called when a name in the root directory has changed.
  void ForgetDirectories();

 private:
  std::string OfDirectory(Ino top);

  Names& names_;
  Mutex mutex_;
  absl::flat_hash_map<Ino, std::string> directories_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace alphafs
