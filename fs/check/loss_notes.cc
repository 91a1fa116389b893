#include "fs/check/loss_notes.h"

#include <algorithm>
#include <optional>
#include <string>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "fs/check/census.h"
#include "fs/check/paths.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {
namespace {

// The value of a note that is known to be a loss. Besides an entry or an inode, such a note can be
// of the prefix of an inode's entries or attributes: some of those are gone.
constexpr absl::string_view kConfirmed = "!";
constexpr absl::string_view kLossStage = "Naming what is lost";

// Calls `visit` with the key that each note is of, the inode in that key, and the note's value.
absl::Status ForEachNote(
    const Inspection& inspection,
    absl::FunctionRef<absl::Status(const std::string&, Ino, absl::string_view)> visit) {
  return inspection.ForEachKey(kLossKey, kLossStage, [&](const KeyValue& note) {
    const std::string key = note.key.substr(1);
    const absl::StatusOr<Ino> ino = InoOfKey(key);
    return ino.ok() ? visit(key, *ino, note.value) : absl::OkStatus();
  });
}

class LossFinder {
 public:
  LossFinder(Ftl& ftl, const CheckProgress& progress)
      : survey_(ftl, Inspection::Mode::kCheck, ignored_, progress),
        repair_(ftl, Inspection::Mode::kRepair, ignored_, progress),
        census_(survey_) {}

  absl::Status Run() {
    RETURN_IF_ERROR(census_.Take());
    RETURN_IF_ERROR(survey_.ForEachKey(kEntryKey, kLossStage,
                                       [&](const KeyValue& pair) { return VisitEntry(pair); }));
    RETURN_IF_ERROR(survey_.ForEachKey(kInodeKey, kLossStage,
                                       [&](const KeyValue& pair) { return VisitInode(pair); }));
    for (const auto& [ino, node] : census_.nodes()) {
      if (!node.recreated) continue;
      short_directories_.insert(ino);  // It may be; its count is gone.
      RETURN_IF_ERROR(Confirm(KeyOf(kInodeKey, ino)));
    }
    return ForEachNote(survey_, [&](const std::string& key, Ino ino, absl::string_view /*value*/) {
      return key[0] == kEntryKey ? VisitDoubtedEntry(key, ino) : absl::OkStatus();
    });
  }

 private:
  absl::Status Confirm(const std::string& key) { return repair_.Mend(kLossKey + key, kConfirmed); }

  absl::Status VisitEntry(const KeyValue& pair) {
    const absl::StatusOr<DirEntry> entry = DecodeEntry(pair);
    if (!entry.ok() || census_.Find(entry->ino) != nullptr) return absl::OkStatus();
    ++dangling_[InoOfKey(pair.key).value_or(Ino{})];
    return Confirm(pair.key);
  }

  absl::Status VisitInode(const KeyValue& pair) {
    const Ino ino = SoleInoOf(pair.key).value_or(Ino{});
    const Census::Node* node = census_.Find(ino);
    const absl::StatusOr<Inode> inode = DecodeInode(pair.value);
    if (node == nullptr || node->orphan || !inode.ok()) return absl::OkStatus();
    if (node->unlinked && node->names == 0 && node->entries == 0) {
      return repair_.Mend(KeyOf(kOrphanKey, ino), "");  // A deleted file that has lost its mark.
    }
    if (inode->xattr_bytes > node->xattr_bytes) RETURN_IF_ERROR(Confirm(KeyOf(kXattrKey, ino)));
    if (!node->is_directory() || inode->entries <= node->entries + dangling_[ino]) {
      return absl::OkStatus();
    }
    short_directories_.insert(ino);
    return Confirm(KeyOf(kEntryKey, ino));
  }

  // If the directory lacks no entry, it was the name's deletion that was lost.
  absl::Status VisitDoubtedEntry(const std::string& key, Ino directory) {
    if (!short_directories_.contains(directory)) return absl::OkStatus();
    ASSIGN_OR_RETURN(const std::optional<std::string> replayed, survey_.ftl().Get(key));
    return replayed ? absl::OkStatus() : Confirm(key);
  }

  Problems ignored_;  // The repair of the namespace reports them.
  Inspection survey_;
  Inspection repair_;
  Census census_;
  absl::flat_hash_map<Ino, uint64_t> dangling_;  // Each directory's entries that name nothing.
  absl::flat_hash_set<Ino> short_directories_;
};

// What the note of `key` means for the inode at `path`, which is empty for the root.
Problem DescribeLoss(const std::string& key, const std::string& path) {
  const auto lost = [&](absl::string_view what, const char* remedy) {
    return Problem{absl::StrCat(Quote(path.empty() ? "/" : path), " has lost ", what), remedy};
  };
  switch (key[0]) {
    case kFileKey:
      return lost("its size", "end it with its last page");
    case kChunkKey:
      return lost("pages that may not all have been located", "none; restore the file");
    case kInodeKey:
      return lost("its inode", "make a new one, without the old owner, mode and times");
    case kXattrKey:
      return lost("extended attributes or an ACL", "go on without them");
    default:
      break;
  }
  const absl::StatusOr<DirEntry> entry = DecodeEntry({key, EncodeEntry(Ino{}, 0)});
  if (!entry.ok()) return lost("entries", "put what they named in lost+found");
  return {absl::StrCat("the name ", Quote(absl::StrCat(path, "/", entry->name)), " is lost"),
          "put what it named in lost+found, if anything of that is left"};
}

absl::StatusOr<bool> IsRegularFile(Ftl& ftl, Ino ino) {
  ASSIGN_OR_RETURN(const std::optional<std::string> value, ftl.Get(KeyOf(kInodeKey, ino)));
  return S_ISREG(DecodeInode(value.value_or("")).value_or(Inode{}).mode);
}

}  // namespace

absl::Status ConfirmLosses(Ftl& ftl, const CheckProgress& progress) {
  return LossFinder(ftl, progress).Run();
}

absl::Status ListLosses(Ftl& ftl, const CheckProgress& progress, Problems& problems) {
  const Inspection inspection(ftl, Inspection::Mode::kCheck, problems, progress);
  std::vector<std::string> keys;
  std::vector<Ino> inodes;
  RETURN_IF_ERROR(
      ForEachNote(inspection, [&](const std::string& key, Ino ino, absl::string_view value) {
        bool is_loss = value == kConfirmed;
        if (key[0] == kFileKey || key[0] == kChunkKey) {
          ASSIGN_OR_RETURN(is_loss, IsRegularFile(ftl, ino));
        }
        if (is_loss) {
          keys.push_back(key);
          inodes.push_back(ino);
        }
        return absl::OkStatus();
      }));
  std::vector<Ino> sorted = inodes;
  std::ranges::sort(sorted);
  ASSIGN_OR_RETURN(const Paths paths, Paths::Find(inspection, sorted));
  for (size_t i = 0; i < keys.size(); ++i) {
    const std::string path = paths.Of(inodes[i]);
    // What has no path by now has been deleted.
    if (!path.empty() || inodes[i] == kRootIno) problems.AddLoss(DescribeLoss(keys[i], path));
  }
  return absl::OkStatus();
}

}  // namespace alphafs
