// Walks a range of keys that may be too large to hold in memory.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "ftl/base/status.h"
#include "ftl/map/key_value.h"

namespace alphafs {

// Visits the keys from `first` up to `end` in order, until `visit` fails. `source` is anything with
// a Scan, and `visit` may change it.
template <typename Source>
absl::Status ScanInParts(Source& source, std::string first, const std::string& end,
                         absl::FunctionRef<absl::Status(const KeyValue&)> visit) {
  constexpr size_t kKeysPerPart = 128;
  for (;;) {
    ASSIGN_OR_RETURN(const std::vector<KeyValue> pairs, source.Scan(first, end, kKeysPerPart));
    for (const KeyValue& pair : pairs) RETURN_IF_ERROR(visit(pair));
    if (pairs.size() < kKeysPerPart) return absl::OkStatus();
    first = pairs.back().key + '\0';
  }
}

}  // namespace alphafs
