#include "fs/check/census.h"

#include <unistd.h>

#include <utility>

#include "absl/strings/str_cat.h"
#include "fs/core/timestamps.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {
namespace {

bool IsFileType(mode_t mode) {
  return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISCHR(mode) || S_ISBLK(mode) ||
         S_ISFIFO(mode) || S_ISSOCK(mode);
}

}  // namespace

Census::Node* Census::Find(Ino ino) {
  const auto node = nodes_.find(ino);
  return node == nodes_.end() ? nullptr : &node->second;
}

absl::Status Census::Take() {
  const auto visit_all = [&](char letter, absl::string_view stage, auto method) {
    return inspection_.ForEachKey(letter, stage,
                                  [&](const KeyValue& pair) { return (this->*method)(pair); });
  };
  RETURN_IF_ERROR(visit_all(kInodeKey, "Reading inodes", &Census::VisitInode));
  RETURN_IF_ERROR(EnsureRoot());
  RETURN_IF_ERROR(visit_all(kFileKey, "Matching pages with inodes", &Census::VisitFile));
  RETURN_IF_ERROR(visit_all(kEntryKey, "Reading directories", &Census::VisitEntry));
  for (const Entry& entry : std::exchange(deferred_entries_, {}))
    RETURN_IF_ERROR(CountOrDiscardEntry(entry));
  RETURN_IF_ERROR(visit_all(kXattrKey, "Reading extended attributes", &Census::VisitXattr));
  return visit_all(kOrphanKey, "Reading deleted files", &Census::VisitOrphan);
}

absl::Status Census::VisitInode(const KeyValue& pair) {
  const std::optional<Ino> ino = SoleInoOf(pair.key);
  if (!ino) return inspection_.Discard(pair.key, "the key " + Quote(pair.key) + " is malformed");
  const absl::StatusOr<Inode> inode = DecodeInode(pair.value);
  if (!inode.ok() || !IsFileType(inode->mode) || (*ino == kRootIno && !S_ISDIR(inode->mode))) {
    return inspection_.Discard(pair.key, Describe(*ino) + " is malformed");
  }
  nodes_.try_emplace(nodes_.end(), *ino,
                     Node{.parent = inode->parent,
                          .type = static_cast<uint16_t>(inode->mode & S_IFMT),
                          .unlinked = inode->links == 0});
  return absl::OkStatus();
}

absl::Status Census::EnsureRoot() {
  if (Find(kRootIno) == nullptr) {
    inspection_.Note("the root directory has no inode", "make a new one");
    RETURN_IF_ERROR(Create(kRootIno, S_IFDIR));
  }
  Node& root = *Find(kRootIno);
  root.names = 1;
  root.parent = kRootIno;
  return absl::OkStatus();
}

absl::Status Census::VisitFile(const KeyValue& pair) {
  const std::optional<Ino> ino = SoleInoOf(pair.key);
  if (!ino) return absl::OkStatus();  // CheckAccounts has reported the key.
  const Node* node = Find(*ino);
  if (node == nullptr) {
    inspection_.Note(Describe(*ino) + " is missing, but has contents",
                     "make a new one; its owner, mode and times are lost");
    return Create(*ino, S_IFREG);
  }
  if (S_ISREG(node->type)) return absl::OkStatus();
  inspection_.Note(Describe(*ino) + " has contents, but is no regular file", "drop the contents");
  return inspection_.repairs() ? inspection_.ftl().Truncate(*ino, 0) : absl::OkStatus();
}

absl::Status Census::VisitEntry(const KeyValue& pair) {
  const Ino directory = InoOfKey(pair.key).value_or(Ino{});
  absl::StatusOr<DirEntry> entry = DecodeEntry(pair);
  if (!entry.ok() || !SoleInoOf(KeyOf(kInodeKey, directory)) ||
      pair.key != EntryKey(inspection_.ftl().superblock(), directory, entry->name)) {
    return inspection_.Discard(pair.key, "an entry of " + Describe(directory) + " is malformed");
  }
  if (Find(directory) == nullptr) {
    inspection_.Note(Describe(directory) + " is missing, but has entries",
                     "make a new directory; its owner, mode and times are lost");
    RETURN_IF_ERROR(Create(directory, S_IFDIR));
  }
  const Node* node = Find(entry->ino);
  Entry found{pair.key, directory, *std::move(entry)};
  // If a directory has two names, the one in the parent that its inode records is counted first,
  // and so is kept.
  if (node != nullptr && (!node->is_directory() || node->parent == directory))
    return CountOrDiscardEntry(found);
  deferred_entries_.push_back(std::move(found));
  return absl::OkStatus();
}

absl::Status Census::CountOrDiscardEntry(const Entry& found) {
  const Ino ino = found.entry.ino;
  const auto fault = [&](absl::string_view what) {
    return absl::StrCat("the entry ", Quote(found.entry.name), " of ", Describe(found.directory),
                        " ", what);
  };
  Node* node = Find(ino);
  if (!Find(found.directory)->is_directory()) {
    return inspection_.Discard(found.key, fault("is not in a directory"));
  }
  if (node == nullptr) {
    return inspection_.Discard(found.key, fault("names " + Describe(ino) + ", which is missing"));
  }
  if (node->is_directory() && node->names > 0) {
    return inspection_.Discard(found.key, fault("is a second name of a directory"));
  }
  CountName(found.directory, *node);
  if (found.entry.type == node->type) return absl::OkStatus();
  inspection_.Note(fault("has the wrong file type"), "correct it");
  return inspection_.Mend(found.key, EncodeEntry(ino, node->type));
}

void Census::CountName(Ino directory, Node& node) {
  ++node.names;
  node.parent = directory;
  Node& parent = *Find(directory);
  ++parent.entries;
  if (node.is_directory()) ++parent.subdirectories;
}

absl::Status Census::VisitXattr(const KeyValue& pair) {
  const Ino ino = InoOfKey(pair.key).value_or(Ino{});
  const std::string prefix = KeyOf(kXattrKey, ino);
  Node* node = Find(ino);
  if (node == nullptr || !pair.key.starts_with(prefix) || pair.key == prefix) {
    return inspection_.Discard(
        pair.key, "the extended attribute " + Quote(pair.key) + " belongs to no inode");
  }
  node->xattr_bytes += XattrWeight(pair.key.size() - prefix.size(), pair.value.size());
  return absl::OkStatus();
}

absl::Status Census::VisitOrphan(const KeyValue& pair) {
  const Ino ino = SoleInoOf(pair.key).value_or(Ino{});
  Node* node = Find(ino);
  if (node != nullptr && node->unlinked && node->names == 0 && node->entries == 0) {
    node->orphan = true;
    return absl::OkStatus();
  }
  inspection_.Note(
      Describe(ino) + " is marked as deleted, but is " + (node == nullptr ? "missing" : "in use"),
      "remove the mark");
  return inspection_.Mend(pair.key, std::nullopt);
}

// The original permissions are unknown, so the new inode is private to the user who runs the
// repair, unless it is the root directory.
absl::Status Census::Create(Ino ino, mode_t type) {
  nodes_[ino] = {.type = static_cast<uint16_t>(type), .recreated = true};
  const timespec now = Now();
  const mode_t permissions = ino == kRootIno ? 0755 : S_ISDIR(type) ? 0700 : 0600;
  return inspection_.Mend(KeyOf(kInodeKey, ino), EncodeInode({.mode = type | permissions,
                                                              .uid = geteuid(),
                                                              .gid = getegid(),
                                                              .links = 1,
                                                              .parent = kRootIno,
                                                              .atime = now,
                                                              .mtime = now,
                                                              .ctime = now,
                                                              .birth = now}));
}

absl::Status Census::Link(Ino directory, absl::string_view name, Ino ino) {
  Node& node = *Find(ino);
  CountName(directory, node);
  return inspection_.Mend(EntryKey(inspection_.ftl().superblock(), directory, name),
                          EncodeEntry(ino, node.type));
}

absl::Status Census::Unlink(Ino ino) {
  Node& node = *Find(ino);
  Node& parent = *Find(node.parent);
  node.names = 0;
  --parent.entries;
  --parent.subdirectories;
  ASSIGN_OR_RETURN(const std::vector<KeyValue> pairs,
                   inspection_.ftl().Scan(KeyOf(kEntryKey, node.parent),
                                          KeyAfter(kEntryKey, node.parent), SIZE_MAX));
  for (const KeyValue& pair : pairs) {
    const absl::StatusOr<DirEntry> entry = DecodeEntry(pair);
    if (entry.ok() && entry->ino == ino) RETURN_IF_ERROR(inspection_.Mend(pair.key, std::nullopt));
  }
  return absl::OkStatus();
}

}  // namespace alphafs
