#include "ftl/state/patch_table.h"

#include <algorithm>
#include <utility>

#include "ftl/base/bytes.h"
#include "ftl/base/check.h"
#include "ftl/base/status.h"
#include "ftl/format/keys.h"

namespace alphafs {

std::string PatchKey(PageId page) {
  return MakeKey(kPatchKey, {static_cast<uint64_t>(page.ino), page.index});
}

std::optional<SavedPatch> SavedPatch::Decode(absl::string_view value, uint32_t page_size,
                                             std::string& scratch) {
  Decoder in(value);
  const size_t image_bytes = in.Varint(page_size);
  const Codec codec = DecodeCodec(in);
  const std::optional<PagePatch> patch = PagePatch::DecodeFrom(in, page_size, scratch);
  if (!patch || !in.done()) return std::nullopt;
  return SavedPatch{image_bytes, codec, *patch};
}

uint64_t PatchedBytesLimit(const Geometry& geometry, const FtlMemory& memory) {
  return std::min({kMaxPatchedBytes, memory.patched_bytes, geometry.size / 16});
}

PageEntry PatchedPage::AsEntry(const PageEntry& base) const {
  return {.stored = codec == Codec::kNone ? image.size() : 0,
          .length = length,
          .reserved = base.reserved};
}

const PatchedPage* PatchTable::Find(PageId page) const {
  const auto found = pages_.find(page);
  return found == pages_.end() ? nullptr : &found->second;
}

PatchedPage& PatchTable::Grow(PageId page, size_t image_bytes) {
  const auto [found, added] = pages_.try_emplace(page);
  std::string& image = found->second.image;
  if (added) bytes_ += BytesFor(0);
  if (image_bytes > image.size()) {
    bytes_ += BytesFor(image_bytes) - BytesFor(image.size());
    // A new string, since one that grows may take twice the memory that it needs.
    std::string longer(image_bytes, '\0');
    CopyBytes(image, longer.data());
    image = std::move(longer);
  }
  return found->second;
}

void PatchTable::Apply(const PagePatch& patch, Codec codec) {
  PatchedPage& page = Grow(patch.page, patch.bytes.size());
  const auto copy = [&](size_t offset, absl::string_view run) {
    CopyBytes(run, &page.image[offset]);
  };
  if (patch.is_whole) {
    copy(0, patch.bytes);
  } else {
    patch.ForEachRun(page_size_, copy);
  }
  page.length = patch.bytes.size();
  std::fill(page.image.begin() + page.length, page.image.end(), '\0');
  page.changed |= patch.changed;
  page.complete |= patch.is_whole || page.changed == kAllSlices;
  page.codec = codec;
  page.patched_at = ++patches_;
  page.saved = false;
}

void PatchTable::Cut(PageId page, uint32_t length) {
  const auto found = pages_.find(page);
  if (found == pages_.end() || found->second.length <= length) return;
  PatchedPage& patched = found->second;
  std::fill(patched.image.begin() + length, patched.image.end(), '\0');
  patched.length = length;
  patched.saved = false;
}

void PatchTable::Erase(PageId page) {
  const auto found = pages_.find(page);
  ALPHAFS_CHECK(found != pages_.end());
  if (found->second.in_database) to_delete_.push_back(page);
  bytes_ -= BytesFor(found->second.image.size());
  pages_.erase(found);
  ALPHAFS_CHECK(!pages_.empty() || bytes_ == 0);
}

std::vector<PageId> PatchTable::List() const {
  std::vector<PageId> ids;
  ids.reserve(pages_.size());
  for (const auto& [id, page] : pages_) ids.push_back(id);
  return ids;
}

void PatchTable::Complete(PageId page, absl::string_view base) {
  PatchedPage& patched = pages_.at(page);
  const PagePatch rest{.changed = ~patched.changed, .bytes = base.substr(0, patched.length)};
  rest.ForEachRun(page_size_, [&](size_t offset, absl::string_view run) {
    CopyBytes(run, &patched.image[offset]);
  });
  patched.complete = true;
}

std::vector<PageId> PatchTable::Oldest(size_t max_bytes) const {
  std::vector<const std::pair<const PageId, PatchedPage>*> by_age;
  for (const auto& pair : pages_) {
    if (pair.second.complete) by_age.push_back(&pair);
  }
  // Even the shortest pages fill `max_bytes` with this many.
  const size_t most = std::min<size_t>(by_age.size(), max_bytes / BytesFor(0) + 1);
  std::ranges::partial_sort(by_age, by_age.begin() + most, {},
                            [](const auto* pair) { return pair->second.patched_at; });
  by_age.resize(most);
  std::vector<PageId> oldest;
  size_t bytes = 0;
  for (const auto* pair : by_age) {
    bytes += BytesFor(pair->second.image.size());
    if (bytes > max_bytes && !oldest.empty()) break;
    oldest.push_back(pair->first);
  }
  std::ranges::sort(oldest);
  return oldest;
}

absl::Status PatchTable::Load(const Database& database) {
  ASSIGN_OR_RETURN(const std::vector<KeyValue> stored,
                   database.Scan(MakeKey(kPatchKey), MakeKey(kPatchKey + 1), SIZE_MAX));
  std::string scratch;
  for (const KeyValue& pair : stored) {
    const std::optional<SavedPatch> saved = SavedPatch::Decode(pair.value, page_size_, scratch);
    if (!saved || pair.key != PatchKey(saved->patch.page) || bytes_ > 2 * kMaxPatchedBytes) {
      return Error(EUCLEAN, "the map is damaged: a patched page is malformed");
    }
    Apply(saved->patch, saved->codec);
    PatchedPage& page = Grow(saved->patch.page, saved->image_bytes);
    page.saved = page.in_database = true;
  }
  return absl::OkStatus();
}

void PatchTable::Save(Database::Batch& batch) {
  // Deletions come first, as a page may have been patched anew since.
  for (const PageId page : std::exchange(to_delete_, {})) batch.Delete(PatchKey(page));
  for (auto& [id, page] : pages_) {
    if (std::exchange(page.saved, true)) continue;
    page.in_database = true;
    std::string value;
    Encoder out(value);
    out.Varint(page.image.size());
    out.Byte(static_cast<uint8_t>(page.codec));
    PagePatch{id, page.changed, {page.image.data(), page.length}}.EncodeTo(out, page_size_);
    batch.Put(PatchKey(id), value);
  }
}

}  // namespace alphafs
