// The durability contract as code: what a volume holds now, and what it may hold after a crash.
// Not thread-safe.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "fs/core/filesystem.h"

namespace alphafs::test {

inline constexpr char kXattrName[] = "user.note";

struct Namespace {
  using Entry = std::pair<Ino, std::string>;  // A directory, and a name in it.
  struct Node {
    mode_t mode = 0;
    std::string note;  // The target of a symbolic link, or else the value of kXattrName.
    InodeFlags flags = 0;
    friend bool operator==(const Node&, const Node&) = default;
  };

  std::map<Entry, Ino> entries;
  std::map<Ino, Node> nodes;  // Those without a name do not count.
};

// All that a user can see of a volume.
struct Snapshot {
  struct File {
    std::string bytes;
    int64_t modified_ns = 0;
    friend bool operator==(const File&, const File&) = default;
  };

  Namespace names;
  std::map<Ino, File> files;
};

// Fails if anything cannot be read, or if link counts or the count of inodes are off.
absl::StatusOr<Snapshot> ReadTree(Filesystem& filesystem);
int64_t ModifiedNs(const Stat& stat);

class Model {
 public:
  enum class Change : uint8_t { kAppend, kTruncate, kOther };

  // All of `durable` has to survive.
  Model(const Snapshot& durable, uint32_t page_size);

  const Namespace& names() const { return history_.back(); }
  const std::string& bytes(Ino ino) const { return files_.at(ino).bytes; }

  // Returns the namespace, for the caller to make one atomic change to.
  Namespace& ChangeNames() { return history_.emplace_back(Namespace(names())); }
  void AddFile(Ino ino);
  void ChangeFile(Ino ino, std::string bytes, Change change);
  // Wherever the last change to the namespace survives, the file's present contents have to.
  void TieToNames(Ino ino);
  // The namespace is durable, and so is the file, or every file if none is given.
  void Synced(std::optional<Ino> ino, int64_t modified_ns = 0);

  // Says which clause of the contract `found` breaks, if any.
  absl::Status Allows(const Snapshot& found) const;

 private:
  // What a file may hold, given that it had certain contents for sure.
  struct Leeway {
    size_t from_version = 0;  // Of the namespace; it holds for that one and all later ones.
    uint64_t least_size = 0;
    uint64_t most_size = 0;
    int64_t least_modified_ns = 0;
    bool only_appended = true;
    // The versions of each page that has changed since, without their trailing zeros.
    std::map<PageIndex, std::set<std::string, std::less<>>> versions;
  };
  struct File {
    std::string bytes;
    std::vector<Leeway> leeways;
  };

  static Leeway Exactly(const File& file, size_t from_version);
  absl::string_view PageOf(absl::string_view bytes, PageIndex index) const;
  absl::Status AllowsFile(const File& file, size_t version, const Snapshot::File& found) const;

  uint32_t page_size_;
  std::vector<Namespace> history_;  // The first is durable.
  std::map<Ino, File> files_;
};

}  // namespace alphafs::test
