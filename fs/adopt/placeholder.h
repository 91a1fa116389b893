// The directory that stands in for an adopted one, beneath its mount. It holds only a note that
// says what is missing. It is *sealed*: only its owner can enter, and it is immutable, so that not
// even root's services can take it for their data directory and begin anew. Not thread-safe.
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "fs/adopt/node.h"
#include "fs/adopt/record.h"

namespace alphafs::adopt {

inline constexpr char kNoteName[] = "ALPHAFS-IS-NOT-MOUNTED.txt";

// Whether `directory` holds the note, which no tree that is being moved does.
bool HasNote(const Node& directory);

class Placeholder {
 public:
  // The object goes on working when the directory is renamed, or covered by a mount.
  static absl::StatusOr<Placeholder> Open(const Node& directory);

  // These two need it unsealed. The note is durable.
  absl::Status WriteNote(const Record& record) const;
  absl::Status RemoveNote() const;

  // Returns whether it is immutable, which takes root and a host that has the flag.
  absl::StatusOr<bool> Seal() const;
  // Takes back only the flag, which keeps the directory from being renamed.
  absl::Status MakeMovable() const;
  absl::Status Unseal() const;

  // The names of all but the note.
  absl::StatusOr<std::vector<std::string>> ListStrays() const;
  const Node& node() const { return node_; }

 private:
  Placeholder(Node node, UniqueFd fd) : node_(std::move(node)), fd_(std::move(fd)) {}

  Node node_;
  UniqueFd fd_;
};

}  // namespace alphafs::adopt
