// Looks over a tree before it is copied: how large it is, whether it can be copied faithfully, and
// whether it has changed since the last look. Others may be changing it meanwhile. Thread-safe.
#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "fs/adopt/node.h"
#include "fs/adopt/reporter.h"

namespace alphafs::adopt {

struct Survey {
  uint64_t names = 0;  // With the root's.
  uint64_t directories = 0;
  uint64_t data_bytes = 0;  // In whole pages of 4 KiB, without holes, and once for all hard links.
  uint64_t journal_bytes = 0;  // The part of that in the journals of systemd.
  uint64_t xattr_bytes = 0;
  // Changes with any change to the tree, unless its timestamps are too coarse to show that.
  // Renaming the root does not change it.
  uint64_t fingerprint = 0;
  // A file that the kernel knows to be open, even where /proc does not tell by whom. Empty for
  // none.
  std::string open_file;
  // A file that also has a name outside the tree. Empty for none.
  std::string linked_file;
  // A device, or a program that is set-ID or has capabilities. Empty for none.
  std::string privileged_file;

  // What a Meter counts for a copy or a comparison.
  uint64_t work() const;
  // "1.5 GiB in 2,000 files".
  std::string Describe() const;
};

// The work that each name adds to a Meter, beside its bytes.
inline constexpr uint64_t kWorkPerName = 16384;

// Fails for a tree with another filesystem in it, one that is too deep, and one with files that
// this user could not copy. The caller has to ignore SIGIO.
absl::StatusOr<Survey> SurveyTree(const Node& root, Reporter& reporter);

}  // namespace alphafs::adopt
