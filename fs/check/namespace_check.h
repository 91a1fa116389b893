// Checks that the directories form one tree that holds every inode in use, and that the counts in
// the inodes and the totals agree with it.
#pragma once

#include <cstdint>

#include "absl/status/statusor.h"
#include "ftl/check/inspection.h"

namespace alphafs {

// Returns how many inodes there are. A repair needs the accounts to be right.
absl::StatusOr<uint64_t> CheckNamespace(Inspection& inspection);

}  // namespace alphafs
