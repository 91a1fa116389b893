// Who uses an inode, and its removal once it has neither a name nor a user.
#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "fs/core/inode_table.h"
#include "fs/core/update.h"
#include "ftl/base/log.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {
namespace {

constexpr size_t kKeysAtOnce = 64;

}  // namespace

absl::Status InodeTable::Start() {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, ftl_.Get(MakeKey(kTotalsKey)));
  ASSIGN_OR_RETURN(const Totals totals, DecodeTotals(value.value_or("")));
  next_ino_ = totals.next_ino;
  count_ = totals.inodes;
  RETURN_IF_ERROR(Annotate(Load(kRootIno).status(), "the root directory cannot be read"));
  return ftl_.CheckWritable().ok() ? RemoveAllOrphans() : absl::OkStatus();
}

absl::Status InodeTable::Stop() {
  RETURN_IF_ERROR(LogAllTimes());
  return ftl_.CheckWritable().ok() ? RemoveAllOrphans() : absl::OkStatus();
}

absl::Status InodeTable::RemoveAllOrphans() {
  for (std::string from = MakeKey(kOrphanKey);;) {
    ASSIGN_OR_RETURN(const std::vector<KeyValue> orphans,
                     ftl_.Scan(from, MakeKey(kOrphanKey + 1), kKeysAtOnce));
    if (orphans.empty()) return absl::OkStatus();
    for (const KeyValue& orphan : orphans) {
      ASSIGN_OR_RETURN(const Ino ino, InoOfKey(orphan.key));
      // Should the key be there by mistake, the file is worth more than its space.
      const absl::StatusOr<Inode> inode = Load(ino);
      if (inode.ok() && inode->links == 0) RETURN_IF_ERROR(Remove(ino));
      from = KeyAfter(kOrphanKey, ino);
    }
  }
}

void InodeTable::AddReference(Ino ino) {
  MutexLock lock(use_mutex_);
  references_.Add(ino);
}

void InodeTable::Forget(Ino ino, uint64_t references) {
  {
    MutexLock lock(use_mutex_);
    references_.Remove(ino, references);
  }
  RemoveIfUnused(ino);
}

absl::StatusOr<OpenFile*> InodeTable::Open(Ino ino, absl::string_view tenant) {
  ASSIGN_OR_RETURN(PageCache::File cached, cache_.Open(ino, tenant));
  MutexLock lock(use_mutex_);
  std::unique_ptr<OpenFile>& file = open_[ino];
  if (!file) {
    file = std::make_unique<OpenFile>();
    file->ino = ino;
    file->cached = std::move(cached);
  }
  ++file->handles;
  return file.get();
}

void InodeTable::Close(OpenFile& file) {
  const Ino ino = file.ino;
  // A read sends its reply before it lets go, so the close that follows can get here first.
  {
    WriterLock wait_for_readers(file.contents);
  }
  {
    MutexLock lock(use_mutex_);
    if (--file.handles > 0) return;
    open_.erase(ino);
  }
  RemoveIfUnused(ino);
}

size_t InodeTable::open_files() {
  MutexLock lock(use_mutex_);
  return open_.size();
}

void InodeTable::RemoveIfUnused(Ino ino) {
  MutexLock lock(use_mutex_);
  if (references_.Has(ino) || open_.contains(ino)) return;
  emptied_.erase(ino);
  if (removing_.contains(ino) || !orphans_.contains(ino)) return;
  removing_.insert(ino);
  {
    MutexUnlock unlock(use_mutex_);
    const absl::Status status = Remove(ino);
    if (!status.ok() && ErrnoOf(status) != EROFS) {
      Log(Severity::kWarning,
          absl::StrCat("deleted inode ", static_cast<uint64_t>(ino),
                       " keeps its space until the next mount: ", status.message()));
    }
  }
  removing_.erase(ino);
  removed_.NotifyAll();
}

bool InodeTable::AwaitRemovals() {
  MutexLock lock(use_mutex_);
  const absl::btree_set<Ino> under_way = removing_;
  for (const Ino ino : under_way) {
    while (removing_.contains(ino)) removed_.Wait(use_mutex_);
  }
  return !under_way.empty();
}

bool InodeTable::has_orphans() {
  MutexLock lock(use_mutex_);
  return !orphans_.empty();
}

void InodeTable::NoteEmptied(Ino ino) {
  MutexLock lock(use_mutex_);
  emptied_.insert(ino);
}

bool InodeTable::WasEmptied(Ino ino) {
  MutexLock lock(use_mutex_);
  return emptied_.contains(ino);
}

void InodeTable::ForgetEmptied(Ino ino) {
  MutexLock lock(use_mutex_);
  emptied_.erase(ino);
}

bool InodeTable::AnyOpenFileWasEmptied() {
  MutexLock lock(use_mutex_);
  return !emptied_.empty() && std::ranges::any_of(open_, [&](const auto& open) {
    use_mutex_.AssertHeld();
    return emptied_.contains(open.first);
  });
}

// The orphan's key goes last, so that a crash at any step leaves the rest to the next mount.
absl::Status InodeTable::Remove(Ino ino) {
  {
    ASSIGN_OR_RETURN(const PageCache::File file, cache_.Open(ino));
    RETURN_IF_ERROR(cache_.Truncate(*file, 0));
  }
  Update update(*this);
  ASSIGN_OR_RETURN(const Inode inode, Load(ino));
  while (inode.xattr_bytes > 0) {
    ASSIGN_OR_RETURN(const std::vector<KeyValue> xattrs,
                     ftl_.Scan(KeyOf(kXattrKey, ino), KeyAfter(kXattrKey, ino), kKeysAtOnce));
    for (const KeyValue& xattr : xattrs) update.keys().Delete(xattr.key);
    if (xattrs.size() < kKeysAtOnce) break;
    RETURN_IF_ERROR(update.Commit());
  }
  update.Erase(ino);
  RETURN_IF_ERROR(update.Commit());
  MutexLock lock(use_mutex_);
  orphans_.erase(ino);
  times_.erase(ino);
  return absl::OkStatus();
}

}  // namespace alphafs
