// Further copies of the parts of the map without which the rest of it would be useless. They keep
// the loss of one block from costing more than the keys in that block. Thread-safe.
//
//   The *tail* of a table holds its filter, its index and its footer. It is repeated in a table of
//   its own, so that the table still opens, and still tells which keys it did not hold.
//
//   A *lone key* is a single letter, such as the checkpoint's. It is repeated in a small file of
//   the root, since nothing else could give its value.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/string_view.h"
#include "absl/types/span.h"
#include "ftl/map/key_value.h"
#include "ftl/store/map_store.h"

namespace alphafs {

// Whether the file with this name is one of the copies.
bool IsSpareName(absl::string_view name);

std::string TailNameOf(absl::string_view table_name);
// Copies the table `name` from the map block that holds `offset` on.
absl::Status CopyTail(MapStore& store, const std::string& name, uint64_t offset);
// As Table::Read for the table `name`, but takes a lost block from the copy of the tail.
absl::Status ReadTableOrTail(MapStore& store, const std::string& name, const Table& table,
                             uint64_t offset, absl::Span<char> out);

bool IsLoneKey(absl::string_view key);
// No value stands for a deletion. A value that is too long for the root gets no copy.
void CopyLoneKey(MapStore& store, absl::string_view key, const std::optional<std::string>& value);
std::vector<KeyValue> CopiesOfLoneKeys(MapStore& store);

}  // namespace alphafs
