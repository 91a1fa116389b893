// A mounted volume without the mount: it owns the layers beneath, and runs the commit deadline.
//
// Its operations come in three families, and all are thread-safe. They check no permissions, which
// is the kernel's part.
#pragma once

#include <sys/statvfs.h>

#include <chrono>
#include <memory>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "cache/options.h"
#include "fs/core/types.h"
#include "ftl/base/mutex.h"
#include "ftl/options.h"

namespace alphafs {

class Attributes;
class Files;
class Ftl;
class InodeTable;
class Losses;
class Names;
class PageCache;
class Worker;

// All of it can change while the volume is in use.
struct Tuning {
  CacheConfig cache;
  std::chrono::milliseconds commit = std::chrono::seconds(5);  // 0 turns the deadline off.
  Codec codec = Codec::kNone;
  bool discard = false;
  AtimeMode atime = AtimeMode::kRelative;
  bool directory_atime = true;  // Whether `atime` covers directories too.
};

struct FilesystemStats {
  FtlStats ftl;
  CacheStats cache;
  uint64_t inodes = 0;
  uint64_t open_files = 0;
  uint64_t lost_bytes = 0;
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
  // Closes what is still open and makes everything durable. No operation may run beside or after.
  // Fails if any written page has been lost since Open.
  absl::Status Close();

  Names& names() { return *names_; }
  Attributes& attributes() { return *attributes_; }
  Files& files() { return *files_; }
  Losses& losses() { return *losses_; }
  Ftl& ftl() { return *ftl_; }

  struct statvfs StatFs();
  // Makes everything durable.
  absl::Status SyncAll();
  // Writes out the dirty pages and empties the cache.
  absl::Status DropCache();

  void Retune(const Tuning& tuning);
  // Null for none. The old observer is not called once this returns.
  void SetObserver(RequestObserver* observer);
  FilesystemStats Stats();

 private:
  Filesystem(std::unique_ptr<Ftl> ftl, const Tuning& tuning, bool background);
  void CommitIfDue();

  const std::unique_ptr<Ftl> ftl_;
  const std::unique_ptr<PageCache> cache_;
  const std::unique_ptr<InodeTable> inodes_;
  const std::unique_ptr<Names> names_;
  const std::unique_ptr<Attributes> attributes_;
  const std::unique_ptr<Losses> losses_;
  const std::unique_ptr<Files> files_;

  Mutex mutex_;
  std::chrono::milliseconds commit_ ABSL_GUARDED_BY(mutex_){};
  std::optional<Clock::time_point> changed_since_ ABSL_GUARDED_BY(mutex_);
  std::unique_ptr<Worker> committer_;
};

}  // namespace alphafs
