#include "fs/core/orphan_remover.h"

#include <optional>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cache/page_cache.h"
#include "fs/core/inode_usage.h"
#include "fs/core/namespace_reader.h"
#include "fs/core/update.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr size_t kKeysPerScan = 64;

absl::StatusOr<std::vector<Ino>> OrphansAfter(InodeTable& inodes, std::optional<Ino> after) {
  const ReadView view(inodes);
  return view.ListOrphans(after, kKeysPerScan);
}

bool HasNoLinks(InodeTable& inodes, Ino ino) {
  const ReadView view(inodes);
  const absl::StatusOr<Inode> inode = view.Load(ino);
  return inode.ok() && inode->links == 0;
}

}  // namespace

void OrphanRemover::RemoveIfUnusedOrphan(Ino ino) {
  if (!usage_.BeginRemovalIfUnused(ino)) return;
  const absl::Status status = Remove(ino);
  if (!status.ok() && ErrnoOf(status) != EROFS) {
    Log(Severity::kWarning,
        absl::StrCat("deleted inode ", static_cast<uint64_t>(ino),
                     " keeps its space until the next mount: ", status.message()));
  }
  usage_.EndRemoval(ino);
}

absl::Status OrphanRemover::RemoveAll() {
  for (std::optional<Ino> last;;) {
    ASSIGN_OR_RETURN(const std::vector<Ino> orphans, OrphansAfter(inodes_, last));
    if (orphans.empty()) return absl::OkStatus();
    for (const Ino ino : orphans) {
      // If the inode is marked as an orphan by mistake, the file is worth more than its space.
      if (HasNoLinks(inodes_, ino)) RETURN_IF_ERROR(Remove(ino));
    }
    last = orphans.back();
  }
}

// The orphan's mark is deleted last, so that a crash at any step leaves the rest to the next mount.
absl::Status OrphanRemover::Remove(Ino ino) {
  {
    ASSIGN_OR_RETURN(const PageCache::File file, cache_.Open(ino));
    RETURN_IF_ERROR(cache_.Truncate(*file, 0));
  }
  Update update(inodes_);
  ASSIGN_OR_RETURN(const Inode inode, update.Load(ino));
  while (true) {
    ASSIGN_OR_RETURN(const std::vector<std::string> names,
                     update.ListXattrs(ino, inode, kKeysPerScan));
    for (const std::string& name : names) update.DiscardXattr(ino, name);
    if (names.size() < kKeysPerScan) break;
    RETURN_IF_ERROR(update.Commit());
  }
  update.Erase(ino);
  return update.Commit();
}

}  // namespace alphafs
