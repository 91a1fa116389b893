#include "ftl/map/spares.h"

#include <algorithm>
#include <memory>
#include <utility>
#include <variant>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "ftl/base/status.h"

namespace alphafs {
namespace {

constexpr absl::string_view kTailSuffix = ".tail";
constexpr absl::string_view kLoneKeyPrefix = "key.";
constexpr size_t kMaxLoneValueBytes = 256;
constexpr uint64_t kTailBytesPerCopy = 128 * kMapBlockPayload;

// Null if there is no such table.
std::shared_ptr<const Table> FindTable(MapStore& store, const std::string& name) {
  return store.WithDirectory([&](const MapStore::Directory& directory) {
    const auto file = directory.find(name);
    const auto* table = file == directory.end()
                            ? nullptr
                            : std::get_if<std::shared_ptr<const Table>>(&file->second);
    return table == nullptr ? nullptr : *table;
  });
}

}  // namespace

bool IsSpareName(absl::string_view name) {
  return absl::EndsWith(name, kTailSuffix) || absl::StartsWith(name, kLoneKeyPrefix);
}

std::string TailNameOf(absl::string_view table_name) {
  return absl::StrCat(table_name, kTailSuffix);
}

absl::Status CopyTail(MapStore& store, const std::string& name, uint64_t offset) {
  const std::shared_ptr<const Table> table = FindTable(store, name);
  if (!table) return absl::OkStatus();
  const std::shared_ptr<Table> tail = store.NewTable();
  std::string bytes;
  for (offset = RoundDown(offset, kMapBlockPayload); offset < table->size();
       offset += bytes.size()) {
    bytes.resize(std::min(kTailBytesPerCopy, table->size() - offset));
    RETURN_IF_ERROR(table->Read(offset, absl::MakeSpan(bytes)));
    RETURN_IF_ERROR(tail->Append(bytes));
  }
  store.WithDirectory([&](MapStore::Directory& directory) { directory[TailNameOf(name)] = tail; });
  return absl::OkStatus();
}

absl::Status ReadTableOrTail(MapStore& store, const std::string& name, const Table& table,
                             uint64_t offset, absl::Span<char> out) {
  absl::Status status = table.Read(offset, out);
  if (status.ok()) return status;
  const std::shared_ptr<const Table> tail = FindTable(store, TailNameOf(name));
  if (!tail || tail->size() > table.size()) return status;
  const uint64_t tail_start = table.size() - tail->size();
  while (!out.empty()) {
    const absl::Span<char> part = out.subspan(0, kMapBlockPayload - offset % kMapBlockPayload);
    if (offset < tail_start || !tail->Read(offset - tail_start, part).ok()) {
      RETURN_IF_ERROR(table.Read(offset, part));
    }
    offset += part.size();
    out.remove_prefix(part.size());
  }
  return absl::OkStatus();
}

bool IsLoneKey(absl::string_view key) { return key.size() == 1 && absl::ascii_isalpha(key[0]); }

void CopyLoneKey(MapStore& store, absl::string_view key, const std::optional<std::string>& value) {
  const std::string name = absl::StrCat(kLoneKeyPrefix, key);
  store.WithDirectory([&](MapStore::Directory& directory) {
    directory.erase(name);
    if (value && value->size() <= kMaxLoneValueBytes) directory[name] = *value;
  });
}

std::vector<KeyValue> CopiesOfLoneKeys(MapStore& store) {
  std::vector<KeyValue> copies;
  store.WithDirectory([&](const MapStore::Directory& directory) {
    for (const auto& [name, file] : directory) {
      const auto* value = std::get_if<std::string>(&file);
      if (value == nullptr || !absl::StartsWith(name, kLoneKeyPrefix)) continue;
      copies.push_back({name.substr(kLoneKeyPrefix.size()), *value});
    }
  });
  return copies;
}

}  // namespace alphafs
