#include "fs/core/namespace_reader.h"

#include <algorithm>
#include <utility>

#include "cache/page_cache.h"
#include "fs/core/timestamps.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"
#include "ftl/ftl.h"

namespace alphafs {
namespace {

// Directories and symbolic links take no pages, but are given the sizes that ext4 would give them.
constexpr uint64_t kBytesPerEntry = 32;
constexpr size_t kMinSymlinkLengthWithBlock = 60;

}  // namespace

absl::StatusOr<Inode> NamespaceReader::Load(Ino ino) const {
  UnloggedTimes::Times applied;
  return Load(ino, applied);
}

absl::StatusOr<Inode> NamespaceReader::Load(Ino ino, UnloggedTimes::Times& applied) const {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, table_.ftl_.Get(KeyOf(kInodeKey, ino)));
  if (!value) return Error(ESTALE);
  ASSIGN_OR_RETURN(Inode inode, DecodeInode(*value));
  applied = table_.unlogged_times_.Of(ino);
  if (applied.atime) inode.atime = *applied.atime;
  if (applied.mtime) {
    inode.mtime = *applied.mtime;
    inode.ctime = std::max(inode.ctime, inode.mtime, Before);
  }
  return inode;
}

absl::StatusOr<Stat> NamespaceReader::StatOf(Ino ino, const Inode& inode) const {
  const uint32_t page_size = table_.ftl_.geometry().page_size;
  Stat stat{};
  stat.st_ino = static_cast<uint64_t>(ino);
  stat.st_mode = inode.mode;
  stat.st_nlink = inode.links;
  stat.st_uid = inode.uid;
  stat.st_gid = inode.gid;
  stat.st_rdev = inode.device;
  stat.st_atim = inode.atime;
  stat.st_mtim = inode.mtime;
  stat.st_ctim = inode.ctime;
  stat.st_blksize = page_size;
  stat.birth = inode.birth;
  stat.flags = inode.flags & kKnownFlags;
  if (S_ISREG(inode.mode)) {
    ASSIGN_OR_RETURN(const FileRecord file, table_.cache_.Stat(ino));
    stat.st_size = file.size;
    stat.st_blocks = file.pages * (page_size / S_BLKSIZE);
  } else if (S_ISDIR(inode.mode) && inode.links > 0) {
    stat.st_size = RoundUp((inode.entries + 2) * kBytesPerEntry, kBlockSize);
    stat.st_blocks = stat.st_size / S_BLKSIZE;
  } else if (S_ISLNK(inode.mode)) {
    stat.st_size = inode.target.size();
    stat.st_blocks = inode.target.size() < kMinSymlinkLengthWithBlock ? 0 : kBlockSize / S_BLKSIZE;
  }
  return stat;
}

absl::StatusOr<std::optional<DirEntry>> NamespaceReader::FindEntry(Name name) const {
  if (name.name.size() > kMaxNameLength) return Error(ENAMETOOLONG);
  std::string key = EntryKey(table_.ftl_.superblock(), name.directory, name.name);
  ASSIGN_OR_RETURN(std::optional<std::string> value, table_.ftl_.Get(key));
  if (!value) return std::nullopt;
  return DecodeEntry({std::move(key), *std::move(value)});
}

absl::StatusOr<DirEntry> NamespaceReader::GetEntry(Name name) const {
  ASSIGN_OR_RETURN(std::optional<DirEntry> entry, FindEntry(name));
  if (!entry) return Error(ENOENT);
  return *std::move(entry);
}

absl::Status NamespaceReader::ListEntries(Ino directory, uint64_t cookie, size_t limit,
                                          std::vector<DirEntry>& entries) const {
  ASSIGN_OR_RETURN(
      const std::vector<KeyValue> pairs,
      table_.ftl_.Scan(EntryKeyAfter(directory, cookie), KeyAfter(kEntryKey, directory), limit));
  for (const KeyValue& pair : pairs) {
    ASSIGN_OR_RETURN(entries.emplace_back(), DecodeEntry(pair));
  }
  return absl::OkStatus();
}

absl::StatusOr<std::optional<std::string>> NamespaceReader::FindXattr(
    Ino ino, const Inode& inode, absl::string_view name) const {
  if (inode.xattr_bytes == 0) return std::nullopt;
  return table_.ftl_.Get(XattrKey(ino, name));
}

absl::StatusOr<std::vector<std::string>> NamespaceReader::ListXattrs(Ino ino, const Inode& inode,
                                                                     size_t limit) const {
  std::vector<std::string> names;
  if (inode.xattr_bytes == 0) return names;
  const std::string prefix = KeyOf(kXattrKey, ino);
  ASSIGN_OR_RETURN(const std::vector<KeyValue> pairs,
                   table_.ftl_.Scan(prefix, KeyAfter(kXattrKey, ino), limit));
  names.reserve(pairs.size());
  for (const KeyValue& pair : pairs) names.push_back(pair.key.substr(prefix.size()));
  return names;
}

absl::StatusOr<std::vector<Ino>> NamespaceReader::ListOrphans(std::optional<Ino> after,
                                                              size_t limit) const {
  const std::string first = after ? KeyAfter(kOrphanKey, *after) : MakeKey(kOrphanKey);
  ASSIGN_OR_RETURN(const std::vector<KeyValue> pairs,
                   table_.ftl_.Scan(first, MakeKey(kOrphanKey + 1), limit));
  std::vector<Ino> orphans;
  for (const KeyValue& pair : pairs) {
    ASSIGN_OR_RETURN(orphans.emplace_back(), InoOfKey(pair.key));
  }
  return orphans;
}

}  // namespace alphafs
