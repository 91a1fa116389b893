// Reads every live page and verifies its checksum.
#pragma once

#include <cstdint>

#include "absl/container/btree_map.h"
#include "absl/status/statusor.h"
#include "ftl/check/accounts.h"
#include "ftl/check/inspection.h"

namespace alphafs {

struct Damage {
  uint64_t pages = 0;
  PageIndex first = kEndOfFile;
};

// The files with pages that read as EIO. It repairs nothing, since their contents are unknown.
absl::StatusOr<absl::btree_map<Ino, Damage>> Scrub(const Inspection& inspection,
                                                   const PageTotals& totals);

}  // namespace alphafs
