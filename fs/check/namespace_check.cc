#include "fs/check/namespace_check.h"

#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "fs/check/census.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {
namespace {

constexpr absl::string_view kLostAndFound = "lost+found";

class NamespaceCheck {
 public:
  explicit NamespaceCheck(Inspection& inspection) : inspection_(inspection), census_(inspection) {}

  absl::StatusOr<uint64_t> Run() {
    RETURN_IF_ERROR(census_.Take());
    RETURN_IF_ERROR(CheckTotals());
    RETURN_IF_ERROR(BreakCycles());
    RETURN_IF_ERROR(ReconnectNameless());
    RETURN_IF_ERROR(inspection_.ForEachKey(kInodeKey, "Checking link counts",
                                           [&](const KeyValue& pair) { return CheckInode(pair); }));
    return totals_.inodes;
  }

 private:
  absl::Status CheckTotals() {
    ASSIGN_OR_RETURN(const auto value, inspection_.ftl().Get(MakeKey(kTotalsKey)));
    const Totals stored = DecodeTotals(value.value_or("")).value_or(Totals{});
    const auto last = static_cast<uint64_t>(census_.nodes().rbegin()->first);
    totals_ = {std::max(stored.next_ino, last + 1), census_.nodes().size()};
    if (stored.inodes != totals_.inodes) {
      inspection_.Note(
          absl::StrCat("the volume counts ", stored.inodes, " inodes, but has ", totals_.inodes),
          "correct the count");
    } else if (stored.next_ino != totals_.next_ino) {
      inspection_.Note(absl::StrCat("the next inode would be number ", stored.next_ino,
                                    ", but numbers up to ", last, " are taken"),
                       "skip those");
    } else {
      return absl::OkStatus();
    }
    return inspection_.Mend(MakeKey(kTotalsKey), EncodeTotals(totals_));
  }

  // Each directory has at most one name by now. This walks up from each directory in turn, and
  // marks the directories that it passes. A walk that meets its own mark has found a cycle, and a
  // walk that meets an earlier walk's mark can stop.
  absl::Status BreakCycles() {
    for (auto& [start, first] : census_.nodes()) {
      if (!first.is_directory()) continue;
      for (Ino ino = start; ino != kRootIno;) {
        Census::Node& node = *census_.Find(ino);
        if (node.reached_from == start) {
          inspection_.Note(Describe(ino) + " is a directory that lies within itself",
                           "take it out");
          RETURN_IF_ERROR(census_.Unlink(ino));
        }
        if (node.names == 0 || node.reached_from != Ino{}) break;
        node.reached_from = start;
        ino = node.parent;
      }
    }
    return absl::OkStatus();
  }

  absl::Status ReconnectNameless() {
    std::vector<Ino> nameless;
    for (const auto& [ino, node] : census_.nodes()) {
      if (node.names == 0 && !node.orphan) nameless.push_back(ino);
    }
    if (nameless.empty()) return absl::OkStatus();
    std::string directory_name;
    ASSIGN_OR_RETURN(const Ino directory_ino, FindOrMakeLostAndFound(directory_name));
    lost_and_found_ = directory_ino;
    for (const Ino ino : nameless) {
      std::string name = absl::StrCat("#", static_cast<uint64_t>(ino));
      for (;; name += '_') {
        ASSIGN_OR_RETURN(const std::optional<Ino> taken, Lookup(directory_ino, name));
        if (!taken) break;
      }
      inspection_.Note(Describe(ino) + " has no name",
                       "name it " + Quote(absl::StrCat("/", directory_name, "/", name)));
      RETURN_IF_ERROR(census_.Link(directory_ino, name, ino));
    }
    return absl::OkStatus();
  }

  absl::StatusOr<std::optional<Ino>> Lookup(Ino directory, absl::string_view name) {
    std::string key = EntryKey(inspection_.ftl().superblock(), directory, name);
    ASSIGN_OR_RETURN(const std::optional<std::string> value, inspection_.ftl().Get(key));
    if (!value) return std::nullopt;
    return DecodeEntry({std::move(key), *value}).value_or(DirEntry{}).ino;
  }

  // Sets `name` to "lost+found", with underscores appended while a file has that name.
  absl::StatusOr<Ino> FindOrMakeLostAndFound(std::string& name) {
    for (name = std::string(kLostAndFound);; name += '_') {
      ASSIGN_OR_RETURN(const std::optional<Ino> ino, Lookup(kRootIno, name));
      if (!ino) break;
      const Census::Node* node = census_.Find(*ino);
      if (node != nullptr && node->is_directory()) return *ino;
    }
    const Ino ino{totals_.next_ino++};
    ++totals_.inodes;
    RETURN_IF_ERROR(inspection_.Mend(MakeKey(kTotalsKey), EncodeTotals(totals_)));
    RETURN_IF_ERROR(census_.Create(ino, S_IFDIR));
    RETURN_IF_ERROR(census_.Link(kRootIno, name, ino));
    made_lost_and_found_ = true;
    return ino;
  }

  absl::Status CheckInode(const KeyValue& pair) {
    const Ino ino = SoleInoOf(pair.key).value_or(Ino{});
    const Census::Node* node = census_.Find(ino);
    absl::StatusOr<Inode> inode = DecodeInode(pair.value);
    if (node == nullptr || !inode.ok()) return absl::OkStatus();  // Reported by the census.

    // A count that the checker's own changes have made wrong is corrected without a report.
    const bool expected =
        node->recreated || ino == lost_and_found_ || (ino == kRootIno && made_lost_and_found_);
    bool changed = false;
    const auto correct = [&](uint64_t& stored, uint64_t counted, absl::string_view what) {
      if (stored == counted) return;
      if (!expected) {
        inspection_.Note(
            absl::StrCat(Describe(ino), " counts ", stored, " ", what, ", but has ", counted),
            "correct the count");
      }
      stored = counted;
      changed = true;
    };
    correct(inode->links, node->links(), "links");
    correct(inode->entries, node->entries, "entries");
    // An orphan's attributes are removed in steps.
    if (!node->orphan || inode->xattr_bytes < node->xattr_bytes) {
      correct(inode->xattr_bytes, node->xattr_bytes, "bytes of extended attributes");
    }
    if (node->is_directory() && inode->parent != node->parent) {
      if (!expected && node->parent != lost_and_found_) {
        inspection_.Note(absl::StrCat("'..' of ", Describe(ino), " is ", Describe(inode->parent),
                                      ", but it lies in ", Describe(node->parent)),
                         "correct it");
      }
      changed = true;
    }
    if (inode->is_protected() && !S_ISREG(inode->mode) && !node->is_directory()) {
      inspection_.Note(Describe(ino) + " is immutable or append-only, which its type cannot be",
                       "clear that flag, as chattr cannot");
      inode->flags &= ~kProtectingFlags;
      changed = true;
    }
    if (!changed) return absl::OkStatus();
    inode->parent = node->parent;
    return inspection_.Mend(pair.key, EncodeInode(*inode));
  }

  Inspection& inspection_;
  Census census_;
  Totals totals_;
  std::optional<Ino> lost_and_found_;
  bool made_lost_and_found_ = false;
};

}  // namespace

absl::StatusOr<uint64_t> CheckNamespace(Inspection& inspection) {
  return NamespaceCheck(inspection).Run();
}

}  // namespace alphafs
