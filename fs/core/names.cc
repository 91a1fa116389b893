// Reading directories.
#include "fs/core/names.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "fs/core/inode_table.h"
#include "ftl/base/status.h"

namespace alphafs {

absl::StatusOr<std::optional<DirEntry>> Names::Find(Name name) {
  if (name.name.size() > kMaxNameLength) return Error(ENAMETOOLONG);
  std::string key = EntryKey(inodes_.ftl().superblock(), name.directory, name.name);
  ASSIGN_OR_RETURN(std::optional<std::string> value, inodes_.ftl().Get(key));
  if (!value) return std::nullopt;
  return DecodeEntry({std::move(key), *std::move(value)});
}

absl::StatusOr<DirEntry> Names::FindExisting(Name name) {
  ASSIGN_OR_RETURN(std::optional<DirEntry> entry, Find(name));
  if (!entry) return Error(ENOENT);
  return *std::move(entry);
}

absl::StatusOr<std::optional<DirEntry>> Names::Peek(Name name) {
  ReaderLock lock(inodes_.mutex());
  return Find(name);
}

absl::StatusOr<Stat> Names::Lookup(Name name) {
  ReaderLock lock(inodes_.mutex());
  ASSIGN_OR_RETURN(const DirEntry entry, FindExisting(name));
  const absl::StatusOr<Inode> inode = inodes_.Load(entry.ino);
  if (!inode.ok()) {
    return Error(EIO,
                 absl::StrCat("the inode of ", Quote(name.name), ": ", inode.status().message()));
  }
  ASSIGN_OR_RETURN(const Stat stat, inodes_.StatOf(entry.ino, *inode));
  inodes_.AddReference(entry.ino);
  return stat;
}

void Names::Forget(Ino ino, uint64_t references) { inodes_.Forget(ino, references); }

absl::StatusOr<std::vector<DirEntry>> Names::List(Ino directory, uint64_t cookie, size_t limit) {
  ReaderLock lock(inodes_.mutex());
  ASSIGN_OR_RETURN(const Inode inode, inodes_.Load(directory));
  if (!S_ISDIR(inode.mode)) return Error(ENOTDIR);
  inodes_.NoteRead(directory, inode);

  std::vector<DirEntry> entries;
  if (cookie < kDotCookie) entries.push_back({".", directory, S_IFDIR, kDotCookie});
  if (cookie < kDotDotCookie) entries.push_back({"..", inode.parent, S_IFDIR, kDotDotCookie});
  if (entries.size() >= limit) {
    entries.resize(limit);
    return entries;
  }
  ASSIGN_OR_RETURN(const std::vector<KeyValue> pairs,
                   inodes_.ftl().Scan(EntryKeyAfter(directory, cookie),
                                      KeyAfter(kEntryKey, directory), limit - entries.size()));
  for (const KeyValue& pair : pairs) {
    ASSIGN_OR_RETURN(entries.emplace_back(), DecodeEntry(pair));
  }
  return entries;
}

absl::StatusOr<std::string> Names::ReadLink(Ino ino) {
  ReaderLock lock(inodes_.mutex());
  ASSIGN_OR_RETURN(Inode inode, inodes_.Load(ino));
  if (!S_ISLNK(inode.mode)) return Error(EINVAL);
  inodes_.NoteRead(ino, inode);
  return std::move(inode.target);
}

absl::StatusOr<Ino> Names::TopDirectory(Ino ino) {
  ReaderLock lock(inodes_.mutex());
  for (uint64_t depth = 0; depth <= inodes_.count(); ++depth) {
    const absl::StatusOr<Inode> loaded = inodes_.Load(ino);
    // A file can outlive the directory that it was last given a name in.
    if (depth > 0 && ErrnoOf(loaded.status()) == ESTALE) return kRootIno;
    ASSIGN_OR_RETURN(const Inode inode, loaded);
    if (inode.parent == kRootIno) return S_ISDIR(inode.mode) ? ino : kRootIno;
    ino = inode.parent;
  }
  return Error(EIO, "directories contain each other");
}

absl::StatusOr<Ino> Names::DirectoryOf(Ino ino) {
  ReaderLock lock(inodes_.mutex());
  ASSIGN_OR_RETURN(const Inode inode, inodes_.Load(ino));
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

std::string Names::Describe(Ino ino) {
  const absl::StatusOr<std::string> path = PathOf(ino);
  return path.ok() ? Quote(*path) : absl::StrCat("inode ", static_cast<uint64_t>(ino));
}

}  // namespace alphafs
