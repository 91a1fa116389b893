// Turns inode numbers into paths, with one pass over the directories. The checker makes one to name
// the damaged files. Immutable, so threads may share it.
#pragma once

#include <string>

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
#include "absl/types/span.h"
#include "ftl/check/inspection.h"

namespace alphafs {

class Paths {
 public:
  // Finds the paths of `files`, which have to be sorted.
  static absl::StatusOr<Paths> Find(const Inspection& inspection, absl::Span<const Ino> files);

  // One of the file's paths from the root, or "" if it has none.
  std::string Of(Ino file) const;

 private:
  struct Link {
    Ino directory{};
    std::string name;
  };

  absl::flat_hash_map<Ino, Link> links_;
};

}  // namespace alphafs
