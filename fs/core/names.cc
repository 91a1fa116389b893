// The half of Names that reads. names_changes.cc has the other.
#include "fs/core/names.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "fs/core/inode_usage.h"
#include "fs/core/namespace_reader.h"
#include "fs/core/orphan_remover.h"
#include "fs/core/time_keeper.h"
#include "ftl/base/status.h"

namespace alphafs {

absl::StatusOr<std::optional<DirEntry>> Names::Peek(Name name) {
  const ReadView view(inodes_);
  return view.FindEntry(name);
}

absl::StatusOr<Stat> Names::Lookup(Name name) {
  const ReadView view(inodes_);
  ASSIGN_OR_RETURN(const DirEntry entry, view.GetEntry(name));
  const absl::StatusOr<Inode> inode = view.Load(entry.ino);
  if (!inode.ok()) {
    return Error(EIO,
                 absl::StrCat("the inode of ", Quote(name.name), ": ", inode.status().message()));
  }
  ASSIGN_OR_RETURN(const Stat stat, view.StatOf(entry.ino, *inode));
  usage_.AddReference(entry.ino);
  return stat;
}

absl::StatusOr<Stat> Names::LookupNumber(Ino ino) {
  const ReadView view(inodes_);
  ASSIGN_OR_RETURN(const Inode inode, view.Load(ino));
  if (inode.links == 0) return Error(ESTALE);  // Its removal may have begun.
  ASSIGN_OR_RETURN(const Stat stat, view.StatOf(ino, inode));
  usage_.AddReference(ino);
  return stat;
}

void Names::Forget(Ino ino, uint64_t references) {
  usage_.RemoveReferences(ino, references);
  orphans_.RemoveIfUnusedOrphan(ino);
}

absl::StatusOr<std::vector<DirEntry>> Names::List(Ino directory, uint64_t cookie, size_t limit) {
  const ReadView view(inodes_);
  ASSIGN_OR_RETURN(const Inode inode, view.Load(directory));
  if (!S_ISDIR(inode.mode)) return Error(ENOTDIR);
  times_.NoteRead(directory, inode);

  std::vector<DirEntry> entries;
  if (cookie < kDotCookie) entries.push_back({".", directory, S_IFDIR, kDotCookie});
  if (cookie < kDotDotCookie) entries.push_back({"..", inode.parent, S_IFDIR, kDotDotCookie});
  if (entries.size() >= limit) {
    entries.resize(limit);
    return entries;
  }
  RETURN_IF_ERROR(view.ListEntries(directory, cookie, limit - entries.size(), entries));
  return entries;
}

absl::StatusOr<std::string> Names::ReadLink(Ino ino) {
  const ReadView view(inodes_);
  ASSIGN_OR_RETURN(Inode inode, view.Load(ino));
  if (!S_ISLNK(inode.mode)) return Error(EINVAL);
  times_.NoteRead(ino, inode);
  return std::move(inode.target);
}

absl::StatusOr<Ino> Names::TopDirectory(Ino ino) {
  const ReadView view(inodes_);
  for (uint64_t depth = 0; depth <= inodes_.count(); ++depth) {
    const absl::StatusOr<Inode> loaded = view.Load(ino);
    // A file can outlive the directory that it was last given a name in.
    if (depth > 0 && ErrnoOf(loaded.status()) == ESTALE) return kRootIno;
    ASSIGN_OR_RETURN(const Inode inode, loaded);
    if (inode.parent == kRootIno) return S_ISDIR(inode.mode) ? ino : kRootIno;
    ino = inode.parent;
  }
  return Error(EIO, "directories contain each other");
}

absl::StatusOr<Ino> Names::DirectoryOf(Ino ino) {
  const ReadView view(inodes_);
  ASSIGN_OR_RETURN(const Inode inode, view.Load(ino));
  return inode.parent;
}

absl::StatusOr<std::string> Names::PathOf(Ino ino) {
  constexpr size_t kEntriesAtOnce = 1024;
  std::string path;
  for (uint64_t depth = 0; ino != kRootIno; ++depth) {
    if (depth > inodes_.count()) return Error(ELOOP);
    ASSIGN_OR_RETURN(const Ino directory, DirectoryOf(ino));
    for (uint64_t cookie = kDotDotCookie; ino != directory;) {
      ASSIGN_OR_RETURN(const std::vector<DirEntry> entries,
                       List(directory, cookie, kEntriesAtOnce));
      if (entries.empty()) return Error(ENOENT);
      cookie = entries.back().cookie;
      const auto entry = std::ranges::find(entries, ino, &DirEntry::ino);
      if (entry == entries.end()) continue;
      path.insert(0, "/" + entry->name);
      ino = directory;
    }
  }
  return path;
}

std::string Names::PathForMessage(Ino ino) {
  const absl::StatusOr<std::string> path = PathOf(ino);
  return path.ok() ? Quote(*path) : absl::StrCat("inode ", static_cast<uint64_t>(ino));
}

}  // namespace alphafs
