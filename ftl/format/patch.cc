#include "ftl/format/patch.h"

#include <algorithm>
#include <cstring>

#include "ftl/base/bytes.h"
#include "ftl/format/records.h"

namespace alphafs {

void PagePatch::EncodeTo(Encoder& out, uint32_t page_size) const {
  out.Varint(static_cast<uint64_t>(page.ino));
  out.Varint(page.index);
  out.Varint(bytes.size());
  out.Fixed64(changed);
  ForEachRun(page_size, [&](size_t /*offset*/, absl::string_view run) { out.Raw(run); });
}

std::optional<PagePatch> PagePatch::DecodeFrom(Decoder& in, uint32_t page_size,
                                               std::string& scratch) {
  PagePatch patch;
  patch.page.ino = Ino{in.Varint()};
  patch.page.index = in.Varint();
  const size_t length = in.Varint(page_size);
  patch.changed = in.Fixed64();
  in.Require(length > 0 && patch.page.index <= (kMaxFileSize - length) / page_size);
  if (!in.ok()) return std::nullopt;

  scratch.resize(length);
  patch.bytes = scratch;
  patch.ForEachRun(page_size, [&](size_t offset, absl::string_view run) {
    CopyBytes(in.Raw(run.size()), &scratch[offset]);
  });
  if (!in.ok()) return std::nullopt;
  return patch;
}

SliceMask AddChangedSlices(SliceMask known, absl::string_view page, size_t offset,
                           absl::string_view bytes) {
  const size_t slice_bytes = page.size() / kSlicesPerPage;
  for (size_t slice = offset / slice_bytes; !bytes.empty() && known != kAllSlices; ++slice) {
    const size_t count = std::min(bytes.size(), (slice + 1) * slice_bytes - offset);
    const SliceMask bit = SliceMask{1} << slice;
    if ((known & bit) == 0 && std::memcmp(&page[offset], bytes.data(), count) != 0) known |= bit;
    offset += count;
    bytes.remove_prefix(count);
  }
  return known;
}

}  // namespace alphafs
