#include "ftl/map/contents.h"

#include <optional>
#include <string>
#include <vector>

#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {
namespace {

constexpr size_t kKeysPerCount = 256;

// Whether the key changes through the KeyStore. A checkpoint writes the others itself.
bool IsCounted(absl::string_view key) {
  return key.empty() || (key[0] != kCheckpointKey && key[0] != kChunkKey && key[0] != kPatchKey &&
                         key[0] != kSegmentsKey);
}

}  // namespace

absl::StatusOr<MapContents> CountMapContents(const KeyStore& keys, PageMap& pages) {
  MapContents contents;
  for (std::string from;;) {
    ASSIGN_OR_RETURN(const std::vector<KeyValue> pairs, keys.Scan(from, "\xff", kKeysPerCount));
    if (pairs.empty()) break;
    for (const auto& [key, value] : pairs) {
      if (IsCounted(key)) contents.key_bytes += MapCost::OfLiveKey(key, value.size());
    }
    const std::string& last = pairs.back().key;
    from = IsCounted(last) ? last + '\0' : MakeKey(static_cast<char>(last[0] + 1));
  }

  std::optional<PageId> chunk;
  for (PageId next; next < kEndOfPages;) {
    ASSIGN_OR_RETURN(const std::vector<MappedPage> mapped, pages.List(next, kEndOfPages));
    contents.pages += mapped.size();
    for (const auto& [page, entry] : mapped) {
      if (chunk != PageMap::ChunkStart(page)) ++contents.chunks;
      chunk = PageMap::ChunkStart(page);
    }
  }
  return contents;
}

}  // namespace alphafs
